use axum::{Router, body::Body};
use http::{HeaderMap, Request, header};
use http_body_util::BodyExt;
use hyper_util::{client::legacy, rt::TokioExecutor};
use serde_json::Value;
use std::{collections::BTreeMap, net::SocketAddr};
use tower::ServiceExt;

#[derive(Clone)]
pub(crate) struct Client {
    pub(crate) app: Router,
    pub(crate) cookies: BTreeMap<String, String>,
    pub(crate) address: Option<SocketAddr>,
    /// Whether it sends a request again after a 503, as a person would.
    pub(crate) retries: bool,
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: String,
}

impl Client {
    pub(crate) fn new(app: Router) -> Self {
        Self {
            app,
            cookies: BTreeMap::new(),
            address: Some(([192, 0, 2, 1], 1).into()),
            retries: false,
        }
    }

    /// A client of a server that the test has started.
    pub(crate) fn over_http(origin: &str) -> Self {
        let (origin, http) =
            (origin.to_owned(), legacy::Client::builder(TokioExecutor::new()).build_http());
        Self::new(Router::new().fallback(async move |mut request: Request<Body>| {
            *request.uri_mut() = format!("{origin}{}", request.uri()).parse().unwrap();
            http.request(request)
                .await
                .map(|response| response.map(Body::new))
                .map_err(|_| http::StatusCode::BAD_GATEWAY)
        }))
    }

    /// Another device.
    pub(crate) fn fresh(&self) -> Self {
        Self { cookies: BTreeMap::new(), ..self.clone() }
    }

    /// This device, at another instance.
    pub(crate) fn at(&self, other: &Self) -> Self {
        Self { app: other.app.clone(), ..self.clone() }
    }

    pub(crate) fn from(&self, address: &str) -> Self {
        Self {
            address: Some((address.parse::<std::net::IpAddr>().unwrap(), 1).into()),
            ..self.fresh()
        }
    }

    pub(crate) fn id(&self) -> String {
        self.cookies["JSESSIONID"].clone()
    }

    pub(crate) async fn run(&mut self, mut request: Request<Body>) -> Answer {
        if !self.cookies.is_empty() {
            let pairs: Vec<_> =
                self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
            request.headers_mut().append(header::COOKIE, pairs.join("; ").parse().unwrap());
        }
        self.address.map(|address| request.extensions_mut().insert(address));
        let (parts, body) = self.app.clone().oneshot(request).await.unwrap().into_parts();
        let body = String::from_utf8_lossy(&body.collect().await.unwrap().to_bytes()).into_owned();
        let answer = Answer { status: parts.status.as_u16(), headers: parts.headers, body };
        self.take_cookies(&answer);
        answer
    }

    pub(crate) fn take_cookies(&mut self, answer: &Answer) {
        for cookie in answer.set_cookies() {
            let (name, value) = cookie.split(';').next().unwrap().split_once('=').unwrap();
            if cookie.contains("Max-Age=0") {
                self.cookies.remove(name);
            } else {
                self.cookies.insert(name.into(), value.into());
            }
        }
    }

    /// `line` is a path, or a method and a path.
    pub(crate) async fn send(
        &mut self,
        line: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Answer {
        let (method, uri) = line.split_once(' ').unwrap_or(("GET", line));
        for _ in 0..100 {
            let request = headers
                .iter()
                .fold(Request::builder().method(method).uri(uri), |request, (name, value)| {
                    request.header(*name, *value)
                });
            let answer = self.run(request.body(Body::from(body.to_owned())).unwrap()).await;
            if !(self.retries && answer.status == 503) {
                return answer;
            }
        }
        panic!("{line} got 503 a hundred times");
    }

    pub(crate) async fn with(&mut self, line: &str, headers: &[(&str, &str)]) -> Answer {
        self.send(line, headers, "").await
    }

    pub(crate) async fn go(&mut self, line: &str) -> Answer {
        self.with(line, &[]).await
    }

    pub(crate) async fn status(&mut self, line: &str) -> u16 {
        self.go(line).await.status
    }

    pub(crate) async fn form(&mut self, uri: &str, body: &str) -> Answer {
        self.send(
            &format!("POST {uri}"),
            &[("content-type", "application/x-www-form-urlencoded")],
            body,
        )
        .await
    }

    pub(crate) async fn json(&mut self, uri: &str, body: Value) -> Answer {
        self.send(
            &format!("POST {uri}"),
            &[("content-type", "application/json")],
            &body.to_string(),
        )
        .await
    }

    pub(crate) async fn try_login(&mut self, name: &str, password: &str) -> Answer {
        self.json("/login", serde_json::json!({"username": name, "password": password})).await
    }

    pub(crate) async fn login(&mut self, name: &str) -> Answer {
        let answer = self.form("/login", &format!("username={name}&password=pw")).await;
        assert_eq!(answer.status, 303, "{answer:?}");
        answer
    }

    /// Another device, logged in.
    pub(crate) async fn device_of(&self, name: &str) -> Self {
        let mut device = self.fresh();
        device.login(name).await;
        device
    }

    /// Another device, which has asked to be remembered and has then been closed.
    pub(crate) async fn remembering(&self, name: &str) -> Self {
        let mut device = self.device_of(&format!("{name}&rememberMe=on")).await;
        device.cookies.remove("JSESSIONID");
        device
    }

    pub(crate) async fn who(&mut self) -> Option<String> {
        self.go("/open/who").await.principal()
    }
}

impl Answer {
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub(crate) fn location(&self) -> &str {
        self.header("location")
    }

    pub(crate) fn set_cookies(&self) -> Vec<&str> {
        self.headers
            .get_all(header::SET_COOKIE)
            .iter()
            .map(|value| value.to_str().unwrap())
            .collect()
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    #[track_caller]
    pub(crate) fn principal(&self) -> Option<String> {
        assert_eq!(self.status, 200, "{self:?}");
        self.json()["principal"].as_str().map(Into::into)
    }
}

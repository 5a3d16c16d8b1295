//! The console's forms and its audit log.

use super::{Company, api, between, hidden_fields};
use crate::support::{assert_has, eventually};
use serde_json::Value;

scenarios!(
    a_reload_makes_no_second_secret,
    a_stale_form_is_refused_and_shows_what_changed,
    a_new_role_lands_in_the_app_that_one_came_from,
    two_permissions_on_one_line_get_a_question,
    names_that_differ_by_a_mark_are_two_people,
    an_attempt_is_marked_as_one,
    every_change_has_its_row,
    a_stale_button_undoes_nothing,
);

async fn a_reload_makes_no_second_secret(company: &Company) {
    let app = company.directory.add_app("till", ["https://example.com/till"]).await.unwrap();
    let page = format!("app?key={}", app.key());
    let status = async |secret| {
        api::call(&company.admin, &api::basic(app.key(), secret), "GET /app", Value::Null).await.0
    };
    let rotate = format!("{}do=rotate", hidden_fields(&company.page(&page).await));
    let lost = company.post(&page, &rotate).await.1;
    assert_eq!(
        [company.post(&page, &rotate).await.0, company.post(&page, "do=rotate").await.0],
        [409; 2]
    );
    let replace = format!("{}do=replace", hidden_fields(&company.page(&page).await));
    let shown = company.post(&page, &replace).await.1;
    assert_eq!(company.post(&page, &replace).await.0, 409);
    let [lost, new] = [&lost, &shown].map(|page| between(page, "id=\"secret\">", "<"));
    assert_eq!(
        [status(app.secret()).await, status(lost).await, status(new).await],
        [200, 401, 200]
    );
    company.post(&page, "do=retire").await;
    assert_eq!(company.post(&page, &rotate).await.0, 409, "nor does the back button");
}

async fn a_stale_form_is_refused_and_shows_what_changed(company: &Company) {
    let key = company
        .directory
        .add_app("desk", ["https://example.com/desk"])
        .await
        .unwrap()
        .key()
        .to_owned();
    for role in ["one", "two"] {
        company.post("roles", &format!("app={key}&name={role}&permissions=a:1%0Aa:2")).await;
    }
    for (page, [first, second], changes, merged) in [
        (
            format!("role?app={key}&name=one"),
            ["do=save&permissions=a:1%0Aa:3", "do=save&permissions=a:1%0Aa:2%0Aa:4"],
            "Added: a:3. Removed: a:2.",
            ">a:1\na:4\na:3</textarea>",
        ),
        (
            format!("assignment?app={key}&user=guest"),
            ["role=one", "role=two"],
            "Added: one.",
            "value=\"one\" checked",
        ),
        (
            format!("app?key={key}"),
            [
                "do=save&urls=https://example.com/desk/",
                "do=save&urls=https://example.com/b&available=on",
            ],
            "Removed: available.",
            "name=\"available\">",
        ),
    ] {
        let seen = hidden_fields(&company.page(&page).await);
        assert_eq!(company.post(&page, &format!("{seen}{first}")).await.0, 303);
        let saved = company.page(&page).await;
        let (status, refused) = company.post(&page, &format!("{seen}{second}")).await;
        assert_eq!((status, company.page(&page).await), (409, saved));
        assert_has(&refused, changes);
        assert_has(&refused, merged);
        assert_eq!(
            company.post(&page, &format!("{}{second}", hidden_fields(&refused))).await.0,
            303
        );
    }
}

async fn a_new_role_lands_in_the_app_that_one_came_from(company: &Company) {
    let key = company.credentials[1].key();
    let app = company.page(&format!("app?key={key}")).await;
    let roles =
        company.page(app.split("\">Its roles").next().unwrap().rsplit('"').next().unwrap()).await;
    assert_has(&roles, &format!("value=\"{key}\" selected"));
    assert!(!roles.contains(">seller<"));
    assert_has(&company.page("roles").await, "<option value=\"\">");
}

async fn two_permissions_on_one_line_get_a_question(company: &Company) {
    for (number, (line, status)) in [
        ("page:read, page:edit", 422),
        ("page:read,page:edit", 422),
        ("page:read order:edit", 422),
        ("page:read; order:*", 422),
        ("page:read,edit:7", 303),
        ("page:read, edit", 303),
    ]
    .into_iter()
    .enumerate()
    {
        let body =
            format!("app={}&name=line{number}&permissions={line}", company.credentials[0].key());
        assert_eq!(company.post("roles", &body).await.0, status, "{line}");
    }
}

async fn names_that_differ_by_a_mark_are_two_people(company: &Company) {
    for (number, pair) in
        [["राम", "रमा"], ["ไม้", "ไม่"], ["かき", "かぎ"], ["Hà", "Hạ"]].into_iter().enumerate()
    {
        let pair =
            pair.map(|name| form_urlencoded::byte_serialize(name.as_bytes()).collect::<String>());
        let mut devices = Vec::new();
        for name in &pair {
            assert_eq!(
                company.post("users", &format!("username={name}&password=long-enough")).await.0,
                303
            );
            let mut device = company.admin.fresh();
            device.form("/auth/login", &format!("username={name}&password=long-enough")).await;
            devices.push(device);
        }
        let ([first, second], mut guesser) =
            (&pair, company.admin.fresh().from(&format!("192.0.2.3{number}")));
        for guess in 0..10 {
            guesser.form("/auth/login", &format!("username={first}&password={guess}")).await;
        }
        assert_eq!(
            guesser
                .form("/auth/login", &format!("username={second}&password=long-enough"))
                .await
                .status,
            303
        );
        company.post(&format!("user?name={first}"), "do=lock").await;
        assert_eq!(
            [devices[0].status("/auth/").await, devices[1].status("/auth/").await],
            [303, 200]
        );
    }
    assert_eq!(
        company.post("users", "username=HA%CC%80&password=long-enough").await.0,
        422,
        "case and composition do not count"
    );
}

async fn an_attempt_is_marked_as_one(company: &Company) {
    let mut stranger = company.admin.fresh().from("192.0.2.40");
    for name in ["made-up-one", "made-up-two", "GUEST"] {
        stranger.form("/auth/login", &format!("username={name}&password=wrong")).await;
    }
    let row = "<td>(a visitor)<td>made a failed attempt to log in as guest with a wrong password from 192.0.2.40";
    eventually("it is logged", async || company.page("audit?q=192.0.2.40").await.contains(row))
        .await;
    let log = company.page("audit?q=192.0.2.40").await;
    assert!(log.matches("under an unknown name").count() == 1 && !log.contains("made-up"), "{log}");
}

async fn every_change_has_its_row(company: &Company) {
    company.hire("hal").await;
    assert_has(&company.page("audit?q=hal").await, "hal (new, seller)");
    let key = company.credentials[0].key();
    for (page, body, row) in [
        ("user?name=hal", "do=promote", "made hal an administrator"),
        ("user?name=hal", "do=demote", "made hal an ordinary user"),
        ("user?name=hal", "do=link", "made a password link for hal"),
        ("user?name=hal", "do=password&password=long-enough", "set the password of hal"),
        (&format!("assignment?user=hal&app={key}"), "", "set the roles of hal in shop to: none"),
        ("user?name=hal", "do=rename&username=hall", "renamed hal to hall"),
        ("user?name=hall", "do=lock", "locked hall"),
        ("user?name=hall", "do=delete&sure=on", "deleted the user hall"),
    ] {
        company.post(page, body).await;
        assert_has(&company.page("audit?q=hal").await, &format!("<td>root<td>{row}"));
    }
}

async fn a_stale_button_undoes_nothing(company: &Company) {
    company.hire("ivy").await;
    let role = format!("role?app={}&name=passing", company.credentials[0].key());
    company.post("roles", &role["role?".len()..]).await;
    for (page, meanwhile, stale) in [
        ("user?name=ivy", "do=password&password=long-enough", "do=password&password=longer-still"),
        ("user?name=ivy", "do=lock", "do=unlock"),
        ("user?name=ivy", "do=rename&username=IVY", "do=rename&username=ivy"),
        (&role, "do=save&permissions=page:read", "do=delete&sure=on"),
    ] {
        let seen = hidden_fields(company.page(page).await.rsplit("<form").next().unwrap());
        assert_eq!(company.post(page, meanwhile).await.0, 303);
        assert_eq!(company.post(page, &format!("{seen}{stale}")).await.0, 409, "{stale}");
    }
}

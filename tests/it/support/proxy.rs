//! A TCP proxy that can fall silent, and can lead somewhere else.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU16, AtomicUsize, Ordering::SeqCst},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

pub(crate) struct Proxy {
    port: u16,
    upstream: AtomicU16,
    mutes_subscribers: AtomicBool,
    /// Connections from before this last grew carry nothing more.
    generation: AtomicUsize,
    connections: AtomicUsize,
    writes: AtomicUsize,
}

impl Proxy {
    pub(crate) async fn to(upstream: u16) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Arc::new(Self {
            port: listener.local_addr().unwrap().port(),
            upstream: upstream.into(),
            mutes_subscribers: false.into(),
            generation: 0.into(),
            connections: 0.into(),
            writes: 0.into(),
        });
        let own = proxy.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(own.clone().forward(client));
            }
        });
        proxy
    }

    /// The upstream server's URL, by way of this proxy.
    pub(crate) fn detour(&self, url: &str) -> String {
        url.replace(&self.upstream.load(SeqCst).to_string(), &self.port.to_string())
    }

    /// While this is on, connections that have subscribed hear nothing.
    pub(crate) fn mute_subscribers(&self, on: bool) {
        self.mutes_subscribers.store(on, SeqCst);
    }

    /// The connections that are open stay so, and carry nothing more. New ones work.
    pub(crate) fn silence(&self) {
        self.generation.fetch_add(1, SeqCst);
    }

    /// How many connections clients have opened, and how often they have sent something, since the last call.
    pub(crate) fn traffic(&self) -> (usize, usize) {
        (self.connections.swap(0, SeqCst), self.writes.swap(0, SeqCst))
    }

    /// New connections go to this port.
    pub(crate) fn lead_to(&self, upstream: u16) {
        self.upstream.store(upstream, SeqCst);
    }

    async fn forward(self: Arc<Self>, mut client: TcpStream) -> std::io::Result<()> {
        let generation = self.generation.load(SeqCst);
        self.connections.fetch_add(1, SeqCst);
        let mut server = TcpStream::connect(("127.0.0.1", self.upstream.load(SeqCst))).await?;
        let (mut up, mut down, mut subscribed) = ([0; 8192], [0; 8192], false);
        let carries = || generation == self.generation.load(SeqCst);
        client.set_nodelay(true).and(server.set_nodelay(true))?;
        loop {
            tokio::select! {
                read = client.read(&mut up) => {
                    let bytes @ [_, ..] = &up[..read?] else { return Ok(()) };
                    self.writes.fetch_add(1, SeqCst);
                    subscribed |= ["SUBSCRIBE", "LISTEN \""].iter().any(|word| String::from_utf8_lossy(bytes).contains(word));
                    if !carries() {
                        break;
                    }
                    server.write_all(bytes).await?;
                }
                read = server.read(&mut down) => {
                    let bytes @ [_, ..] = &down[..read?] else { return Ok(()) };
                    if !carries() {
                        break;
                    }
                    if !(subscribed && self.mutes_subscribers.load(SeqCst)) {
                        client.write_all(bytes).await?;
                    }
                }
            }
        }
        // The server's side ends, as it would with the server, and so gives up its locks.
        drop(server);
        while client.read(&mut up).await? > 0 {}
        Ok(())
    }
}

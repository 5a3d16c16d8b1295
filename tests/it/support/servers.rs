//! Throwaway servers on spare loopback ports.

use super::eventually;
use std::{
    io::{BufRead, BufReader},
    net::TcpListener,
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicU16, Ordering::SeqCst},
    },
};
use tempfile::TempDir;

/// Below the range that the system hands out, so that it stays free while a server restarts.
pub(crate) fn spare_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let start = (std::process::id() % 100) as u16 * 100;
    let ports = std::iter::repeat_with(|| 20_000 + (start + NEXT.fetch_add(1, SeqCst)) % 10_000);
    ports.take(10_000).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

pub(crate) fn is_root() -> bool {
    TempDir::new().unwrap().path().metadata().unwrap().uid() == 0
}

/// It ends with the test, together with its children.
pub(crate) struct Process(pub(crate) Child);

impl Process {
    pub(crate) fn spawn(command: &mut Command) -> Self {
        let child = command.process_group(0).stdin(Stdio::null()).spawn();
        Self(child.unwrap_or_else(|error| {
            panic!("{:?} does not start: {error}; `.ci/run` installs it", command.get_program())
        }))
    }

    /// Starts a program, and waits for its first line that holds `mark`. Later lines are kept too.
    pub(crate) fn until(
        command: &mut Command,
        mark: &str,
    ) -> (Self, Arc<parking_lot::Mutex<String>>) {
        let mut process = Self::spawn(command.stdout(Stdio::piped()));
        let (mut lines, mut output) = (
            BufReader::new(process.0.stdout.take().unwrap()).lines().map_while(Result::ok),
            String::new(),
        );
        while !output.contains(mark) {
            output +=
                &(lines.next().unwrap_or_else(|| panic!("it ended without {mark:?}:\n{output}"))
                    + "\n");
        }
        let output = Arc::new(parking_lot::Mutex::new(output));
        let rest = output.clone();
        std::thread::spawn(move || lines.for_each(|line| *rest.lock() += &(line + "\n")));
        (process, output)
    }

    pub(crate) fn signal(&self, name: &str) {
        Command::new("sh")
            .arg("-c")
            .arg(format!("kill -{name} -{}", self.0.id()))
            .stderr(Stdio::null())
            .status()
            .unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.0.try_wait().is_ok_and(|status| status.is_none()) {
            self.signal("KILL");
            let _ = self.0.wait();
        }
    }
}

/// Builds an example if need be, and gives the command that runs it.
pub(crate) fn example(name: &str) -> Command {
    let mut build = Command::new(env!("CARGO"));
    build
        .args(["build", "--quiet", "--all-features", "--example", name])
        .current_dir(env!("CARGO_MANIFEST_DIR"));
    // Build scripts watch these, and would run again.
    for (name, _) in std::env::vars()
        .filter(|(name, _)| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_"))
    {
        build.env_remove(name);
    }
    assert!(build.status().unwrap().success());
    Command::new(Path::new(env!("CARGO_TARGET_TMPDIR")).join("../debug/examples").join(name))
}

/// Starts an example, and gives its URL.
pub(crate) fn serve_example(command: &mut Command) -> (Process, String) {
    let address = format!("127.0.0.1:{}", spare_port());
    (Process::until(command.arg(&address), "http://").0, format!("http://{address}"))
}

pub(crate) struct Server {
    process: Option<Process>,
    command: Command,
    ready: Command,
    pub(crate) port: u16,
    pub(crate) url: String,
    pub(crate) directory: TempDir,
}

pub(crate) fn quiet(
    program: impl AsRef<std::ffi::OsStr>,
    directory: &TempDir,
    arguments: &str,
) -> Command {
    let mut command = Command::new(program);
    command
        .args(arguments.split_whitespace())
        .current_dir(directory)
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    command
}

/// `.ci/run` installs conda-forge's servers here.
fn from_conda(program: &str) -> PathBuf {
    std::env::home_dir().unwrap().join(".cache/tower-keep/servers/bin").join(program)
}

pub(crate) fn run(command: &mut Command) {
    assert!(
        command.status().is_ok_and(|status| status.success()),
        "{command:?} failed; `.ci/run` installs it"
    );
}

pub(crate) fn redis_cli(port: u16, arguments: &[&str]) -> String {
    let output = Command::new("redis-cli")
        .args(["-h", "127.0.0.1", "-p", &port.to_string()])
        .args(arguments)
        .output()
        .unwrap();
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

impl Server {
    pub(crate) async fn launch(
        command: Command,
        ready: Command,
        port: u16,
        url: String,
        directory: TempDir,
    ) -> Self {
        let mut server = Self { process: None, command, ready, port, url, directory };
        server.start().await;
        server
    }

    /// `settings` are lines of a redis.conf. With `sentinel monitor` among them, it is a sentinel.
    pub(crate) async fn redis(settings: &str) -> Self {
        Self::speaking_redis("redis-server".into(), settings).await
    }

    pub(crate) async fn valkey(settings: &str) -> Self {
        Self::speaking_redis(from_conda("valkey-server"), settings).await
    }

    async fn speaking_redis(program: PathBuf, settings: &str) -> Self {
        let (port, directory) = (spare_port(), TempDir::new().unwrap());
        std::fs::write(
            directory.path().join("redis.conf"),
            format!("bind 127.0.0.1\nport {port}\nsave \"\"\n{settings}\n"),
        )
        .unwrap();
        let command = quiet(
            program,
            &directory,
            if settings.contains("sentinel monitor") {
                "./redis.conf --sentinel"
            } else {
                "./redis.conf"
            },
        );
        let mut ready = quiet("sh", &directory, "-c");
        ready.arg(format!("redis-cli -h 127.0.0.1 -p {port} ping | grep -q 'PONG\\|NOAUTH'"));
        Self::launch(command, ready, port, format!("redis://127.0.0.1:{port}"), directory).await
    }

    pub(crate) async fn postgres() -> Self {
        let (port, directory) = (spare_port(), TempDir::new().unwrap());
        let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let bin =
            versions.map(|version| version.path().join("bin")).max().unwrap_or_else(PathBuf::new);
        // PostgreSQL refuses to run as root.
        let nobody = is_root().then_some(65534);
        std::os::unix::fs::chown(&directory, nobody, nobody).unwrap();
        let command = |program: &str, arguments: &str| {
            let mut command = quiet(bin.join(program), &directory, arguments);
            nobody.map(|id| command.uid(id).gid(id));
            command
        };
        run(&mut command("initdb", "-D data -U keep -A trust -E UTF8 --no-locale --no-sync"));
        let server = command(
            "postgres",
            &format!("-D data -h 127.0.0.1 -p {port} -c unix_socket_directories= -c fsync=off"),
        );
        let ready = command("pg_isready", &format!("-h 127.0.0.1 -p {port} -U keep -d postgres"));
        Self::launch(
            server,
            ready,
            port,
            format!("postgres://keep@127.0.0.1:{port}/postgres?sslmode=disable"),
            directory,
        )
        .await
    }

    pub(crate) async fn mariadb() -> Self {
        let (port, directory) = (spare_port(), TempDir::new().unwrap());
        let (path, user) = (directory.path().display(), if is_root() { "--user=root" } else { "" });
        let common = format!(
            "--no-defaults --datadir={path}/data --tmpdir={path} --innodb-log-file-size=8M \
             --innodb-flush-log-at-trx-commit=2 {user}"
        );
        run(&mut quiet(
            "mariadb-install-db",
            &directory,
            &format!("{common} --auth-root-authentication-method=normal --skip-test-db"),
        ));
        let server = quiet(
            "/usr/sbin/mariadbd",
            &directory,
            &format!("{common} --bind-address=127.0.0.1 --port={port} --socket={path}/socket"),
        );
        let mut ready = quiet(
            "mariadb",
            &directory,
            &format!("--no-defaults -h 127.0.0.1 -P {port} -u root -e"),
        );
        ready.arg("CREATE DATABASE IF NOT EXISTS keep CHARACTER SET utf8mb4");
        Self::launch(server, ready, port, format!("mysql://root@127.0.0.1:{port}/keep"), directory)
            .await
    }

    /// It has no TLS, and its user has the default password plugin.
    pub(crate) async fn mysql() -> Self {
        let (port, directory) = (spare_port(), TempDir::new().unwrap());
        let (path, user) = (directory.path().display(), if is_root() { "--user=root" } else { "" });
        let common = format!(
            "--no-defaults --datadir={path}/data --tmpdir={path} --innodb-redo-log-capacity=8M --innodb-flush-log-at-trx-commit=2 --innodb-doublewrite=OFF --skip-log-bin --performance-schema=OFF {user}"
        );
        run(&mut quiet(
            from_conda("mysqld"),
            &directory,
            &format!("{common} --initialize-insecure"),
        ));
        let server = quiet(
            from_conda("mysqld"),
            &directory,
            &format!(
                "{common} --bind-address=127.0.0.1 --port={port} --socket={path}/socket --mysqlx=OFF --tls-version="
            ),
        );
        let mut ready = quiet(
            from_conda("mysql"),
            &directory,
            &format!("--no-defaults --socket={path}/socket -u root -e"),
        );
        ready.arg("CREATE DATABASE IF NOT EXISTS keep; CREATE USER IF NOT EXISTS keep IDENTIFIED BY 'sample'; GRANT ALL ON *.* TO keep WITH GRANT OPTION");
        Self::launch(
            server,
            ready,
            port,
            format!("mysql://keep:sample@127.0.0.1:{port}/keep"),
            directory,
        )
        .await
    }

    /// `mode` is its `pool_mode`.
    pub(crate) async fn pgbouncer(postgres: &Self, mode: &str, pool_size: usize) -> Self {
        let (port, directory) = (spare_port(), TempDir::new().unwrap());
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={} user=keep\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = {mode}\ndefault_pool_size = {pool_size}\n",
            postgres.port
        );
        std::fs::write(directory.path().join("pgbouncer.ini"), settings).unwrap();
        let mut server = quiet("/usr/sbin/pgbouncer", &directory, "pgbouncer.ini");
        if is_root() {
            std::os::unix::fs::chown(&directory, Some(65534), None).unwrap();
            server.uid(65534).gid(65534);
        }
        let ready =
            quiet("pg_isready", &directory, &format!("-h 127.0.0.1 -p {port} -U keep -d postgres"));
        let url = postgres.url.replace(&postgres.port.to_string(), &port.to_string());
        Self::launch(server, ready, port, url, directory).await
    }

    pub(crate) async fn start(&mut self) {
        let Self { process, command, ready, .. } = self;
        eventually("the server starts", async || {
            // After a crash, PostgreSQL does not start while its old workers linger.
            if process.as_mut().is_none_or(|process| process.0.try_wait().unwrap().is_some()) {
                *process = Some(Process::spawn(command));
            }
            ready.status().unwrap().success()
        })
        .await;
    }

    /// As in a crash.
    pub(crate) fn kill(&mut self) {
        // PostgreSQL's workers are outside its process group, and it ends them on this signal.
        let is_postgres = Path::new(self.command.get_program()).ends_with("postgres");
        if let Some(process) = self.process.as_mut().filter(|_| is_postgres) {
            process.signal("QUIT");
            let _ = process.0.wait();
        }
        self.process = None;
    }

    pub(crate) fn signal(&self, name: &str) {
        self.process.as_ref().unwrap().signal(name);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

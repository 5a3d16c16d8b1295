//! OpenLDAP and Samba's Active Directory, each with a certificate from a CA of its own.

use crate::support::servers::{Server, quiet, run, spare_port};
use std::{io::Write, net::TcpListener, process::Stdio};
use tempfile::TempDir;

fn make_certificates(directory: &TempDir) {
    let make = |arguments: &str| {
        run(&mut quiet(
            "openssl",
            directory,
            &format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 {arguments}"
            ),
        ))
    };
    make("-subj /CN=authority -keyout ca.key -out ca.pem");
    make(
        "-subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
    );
}

pub(super) fn authority(server: &Server) -> String {
    server.directory.path().join("ca.pem").display().to_string()
}

pub(super) struct OpenLdap {
    pub(super) server: Server,
    pub(super) tls_url: String,
    /// Where its one referral points.
    pub(super) referred: TcpListener,
}

impl OpenLdap {
    /// It has `people.ldif`. `access` are lines of a slapd.conf; without any, all may read all.
    pub(super) async fn start(access: &str) -> Self {
        Self::with_settings(&format!("{access}\noverlay memberof\noverlay ppolicy")).await
    }

    /// It has only the overlays that `more` names.
    pub(super) async fn with_settings(more: &str) -> Self {
        let (port, tls_port, directory) = (spare_port(), spare_port(), TempDir::new().unwrap());
        make_certificates(&directory);
        let schemas = ["core", "cosine", "nis", "inetorgperson", "dyngroup"]
            .map(|name| format!("include /etc/ldap/schema/{name}.schema\n"))
            .concat();
        let settings = format!(
            "{schemas}modulepath /usr/lib/ldap\nmoduleload back_mdb\nmoduleload memberof\nmoduleload ppolicy\nallow bind_anon_dn\n\
             TLSCertificateFile server.pem\nTLSCertificateKeyFile server.key\ndatabase mdb\nsuffix dc=example,dc=test\ndirectory .\ndbnosync\n\
             rootdn cn=root,dc=example,dc=test\nrootpw root-pw\n{more}\n"
        );
        std::fs::write(directory.path().join("slapd.conf"), settings).unwrap();
        let [url, tls_url] =
            [format!("ldap://127.0.0.1:{port}"), format!("ldaps://127.0.0.1:{tls_port}")];
        let mut command = quiet("/usr/sbin/slapd", &directory, "-d 0 -f slapd.conf -h");
        command.arg(format!("{url} {tls_url}"));
        let ready = quiet("ldapwhoami", &directory, &format!("-x -H {url}"));
        let referred = TcpListener::bind("127.0.0.1:0").unwrap();
        referred.set_nonblocking(true).unwrap();
        let own = Self {
            server: Server::launch(command, ready, port, url, directory).await,
            tls_url,
            referred,
        };
        own.change(
            &include_str!("people.ldif")
                .replace("REFERRED", &own.referred.local_addr().unwrap().port().to_string()),
        );
        own
    }

    pub(super) fn url(&self) -> &str {
        &self.server.url
    }

    pub(super) fn change(&self, ldif: &str) {
        let arguments =
            format!("-a -M -x -H {} -D cn=root,dc=example,dc=test -w root-pw", self.url());
        let mut child = quiet("ldapmodify", &self.server.directory, &arguments)
            .stdin(Stdio::piped())
            .stderr(Stdio::inherit())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(ldif.as_bytes()).unwrap();
        assert!(child.wait().unwrap().success(), "{ldif}");
    }

    pub(super) fn modify(&self, name: &str, change: &str) {
        self.change(&format!("dn: {name},dc=example,dc=test\nchangetype: modify\n{change}\n"));
    }
}

/// The domain `ad.example.test`, or `CORP`. Its `url` has TLS.
pub(super) struct Samba {
    pub(super) server: Server,
    pub(super) plain_url: String,
}

impl Samba {
    pub(super) async fn start() -> Self {
        let (port, plain_port, directory) = (spare_port(), spare_port(), TempDir::new().unwrap());
        make_certificates(&directory);
        let script = |arguments: &str| {
            let mut command = quiet("bash", &directory, "");
            command
                .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/it/directories/samba.sh"))
                .args(arguments.split(' '));
            command
        };
        run(&mut script("provision"));
        let mut ready =
            quiet("ldapsearch", &directory, &format!("-x -H ldaps://127.0.0.1:{port} -s base -b"));
        ready.arg("").env("LDAPTLS_CACERT", "ca.pem");
        let command = script(&format!("serve {port} {plain_port}"));
        let server =
            Server::launch(command, ready, port, format!("ldaps://127.0.0.1:{port}"), directory)
                .await;
        Self { server, plain_url: format!("ldap://127.0.0.1:{plain_port}") }
    }

    /// `arguments` are between bars, since some hold spaces.
    pub(super) fn tool(&self, arguments: &str) {
        let mut command = quiet("samba-tool", &self.server.directory, "");
        run(command.args(arguments.split('|')).args([
            "-s",
            "etc/smb.conf",
            "-H",
            "private/sam.ldb",
        ]));
    }
}

//! Certificates, made by OpenSSL.

use std::path::Path;
use std::process::Command;

use crate::stdout_of;

/// Makes the authority `ca`, `switch` and `controller`, which it signs, and `stranger`, which signs
/// its own. Each is a `.pem` and a `.key` in `directory`, for a `subject` like
/// `DNS:sdn.example`.
pub fn make_certificates(directory: &Path, subject: &str) {
    let leaf = &format!("-addext basicConstraints=CA:FALSE -addext subjectAltName={subject}");
    let signed = format!("-CA ca.pem -CAkey ca.key {leaf}");
    for (name, more) in
        [("ca", ""), ("switch", &signed), ("controller", &signed), ("stranger", leaf)]
    {
        let line = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
             -keyout {name}.key -out {name}.pem {more}"
        );
        stdout_of(
            Command::new("openssl")
                .args(line.split_whitespace())
                .current_dir(directory)
                .output()
                .unwrap(),
        );
    }
}

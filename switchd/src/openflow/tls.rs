//! Mutual TLS, for either end of a connection.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use switchd_model::Problem;
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::switch::OpenFlowConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

#[derive(Clone)]
pub struct Tls {
    pub connector: TlsConnector,
    pub acceptor: TlsAcceptor,
    /// The name that a controller's certificate must have, in place of its host's.
    pub controller_name: Option<String>,
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, pem::Error> {
    let all: Vec<_> = CertificateDer::pem_file_iter(path)?.collect::<Result<_, _>>()?;
    if all.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(all) }
}

fn unusable(key: &str, why: impl std::fmt::Display) -> Finding {
    let remedy =
        "give PEM files: X.509 version 3 certificates, and the unencrypted key of the switch's own";
    Problem::new(format!("cannot use `{key}`: {why}"), remedy)
        .at(&KeyPath::default().key("openflow").key(key))
}

fn read<T>(
    key: &str,
    path: Option<&PathBuf>,
    parse: impl Fn(&Path) -> Result<T, pem::Error>,
) -> Result<T, Finding> {
    let path = path.map_or(Path::new(""), PathBuf::as_path);
    parse(path).map_err(|error| unusable(key, format!("{}: {error}", path.display())))
}

impl Tls {
    /// Reads the files, if any controller needs them.
    pub fn load(config: &OpenFlowConfig) -> Result<Option<Self>, Finding> {
        if !config.controllers.iter().any(|endpoint| endpoint.is_secure) {
            return Ok(None);
        }
        let chain = read("certificate", config.certificate.as_ref(), certificates)?;
        let key = read("private-key", config.private_key.as_ref(), |path| {
            PrivateKeyDer::from_pem_file(path)
        })?;
        let mut roots = RootCertStore::empty();
        for authority in read("ca-certificate", config.ca_certificate.as_ref(), certificates)? {
            roots.add(authority).map_err(|error| unusable("ca-certificate", error))?;
        }
        let (roots, provider) = (Arc::new(roots), Arc::new(aws_lc_rs::default_provider()));
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build();
        let verifier = verifier.map_err(|error| unusable("ca-certificate", error))?;
        let client = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .and_then(|client| {
                client
                    .with_root_certificates(roots)
                    .with_client_auth_cert(chain.clone(), key.clone_key())
            });
        let server = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|server| {
                server.with_client_cert_verifier(verifier).with_single_cert(chain, key)
            });
        let mismatch = |error| unusable("certificate", error);
        Ok(Some(Self {
            connector: Arc::new(client.map_err(mismatch)?).into(),
            acceptor: Arc::new(server.map_err(mismatch)?).into(),
            controller_name: config.controller_name.clone(),
        }))
    }
}

//! TLS from PEM files: for the API and its clients, and mutual for the switches.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use switchd_model::Problem;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

/// The files by which the controller proves who it is.
#[derive(Clone, Debug)]
pub struct Identity {
    /// Its certificate chain.
    pub certificate: PathBuf,
    /// Its key.
    pub private_key: PathBuf,
}

fn unusable(path: &Path, why: impl std::fmt::Display) -> Problem {
    let remedy = "give PEM files: X.509 version 3 certificates, and an unencrypted key";
    Problem::new(format!("cannot use {}: {why}", path.display()), remedy)
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Problem> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(all) if all.is_empty() => Err(unusable(path, "it holds no certificate")),
        read => read.map_err(|error| unusable(path, error)),
    }
}

fn roots(path: &Path) -> Result<Arc<RootCertStore>, Problem> {
    let mut roots = RootCertStore::empty();
    match roots.add_parsable_certificates(certificates(path)?) {
        (0, _) => Err(unusable(path, "none of its certificates can be read")),
        _ => Ok(Arc::new(roots)),
    }
}

impl Identity {
    /// With `authorities`, a client must have a certificate that one of them has signed.
    pub(crate) fn acceptor(&self, authorities: Option<&Path>) -> Result<TlsAcceptor, Problem> {
        let provider = Arc::new(aws_lc_rs::default_provider());
        let verifier = match authorities {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => {
                let builder =
                    WebPkiClientVerifier::builder_with_provider(roots(path)?, provider.clone());
                builder.build().map_err(|error| unusable(path, error))?
            }
        };
        let chain = certificates(&self.certificate)?;
        let key = PrivateKeyDer::from_pem_file(&self.private_key)
            .map_err(|error| unusable(&self.private_key, error))?;
        ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|own| own.with_client_cert_verifier(verifier).with_single_cert(chain, key))
            .map(|config| Arc::new(config).into())
            .map_err(|error| unusable(&self.certificate, error))
    }
}

/// Trusts the authorities in the file.
pub fn connector(authorities: &Path) -> Result<TlsConnector, Problem> {
    let builder = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .map_err(|error| unusable(authorities, error))?;
    Ok(Arc::new(builder.with_root_certificates(roots(authorities)?).with_no_client_auth()).into())
}

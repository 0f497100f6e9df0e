use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use rustls::ClientConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};

use crate::util::tls_client::{self, Trust};

/// How to speak TLS to the application.
pub struct UpstreamTls {
    pub server_name: ServerName<'static>,
    pub http1: Arc<ClientConfig>,
    pub http2: Arc<ClientConfig>,
    /// The same for equal settings, so that an idle connection is used again only under those that it was made with.
    pub id: u64,
}

impl UpstreamTls {
    pub fn new(rules: &wicket_link::UpstreamTls) -> Result<Self, Box<dyn std::error::Error>> {
        let wicket_link::UpstreamTls { server_name, ca_bundle, insecure_skip_verify } = rules;
        let trust = match insecure_skip_verify {
            true => Trust::Any,
            false => {
                Trust::Certificates(CertificateDer::pem_slice_iter(ca_bundle.as_bytes()).collect::<Result<_, _>>()?)
            }
        };
        let http1 = tls_client::config(trust)?;
        let mut http2 = http1.clone();
        http2.alpn_protocols = vec![b"h2".to_vec()];
        Ok(Self {
            server_name: server_name.clone().try_into()?,
            http1: http1.into(),
            http2: http2.into(),
            id: BuildHasherDefault::<DefaultHasher>::new().hash_one((server_name, ca_bundle, insecure_skip_verify)),
        })
    }
}

//! The CAs, and the certificate with which the link and the webhooks are served.
//!
//! A CA is rotated in three steps, one overlap apart: the new CA is published, then it starts to sign, then the old one
//! is dropped. A client therefore has time to read a root before it meets a certificate signed by it.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::{Deserialize, Serialize};

use crate::{Error, Reason};

const DAY: Duration = Duration::from_secs(86_400);
const CA_DAYS: u32 = 730;
const LEAF_DAYS: u32 = 30;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Certificates {
    /// Oldest first.
    authorities: Vec<CertifiedKey>,
    leaf: Option<Leaf>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct CertifiedKey {
    certificate: String,
    key: String,
    created: Timestamp,
    expires: Timestamp,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Leaf {
    pair: CertifiedKey,
    names: Vec<String>,
    /// The certificate of the CA that signed it.
    issuer: String,
}

impl CertifiedKey {
    /// Whether two thirds of its lifetime have passed.
    fn needs_renewal(&self, now: Timestamp) -> bool {
        let lifetime = self.expires.duration_since(self.created);
        now >= self.expires - lifetime / 3
    }
}

impl Certificates {
    /// Renews the CA and the serving certificate where that is due. With `rotate`, starts a new CA early.
    pub fn renew(&mut self, names: &[String], now: Timestamp, overlap: Duration, rotate: bool) -> Result<(), Error> {
        self.authorities.retain(|authority| now < authority.expires);
        if rotate || self.authorities.last().is_none_or(|newest| newest.needs_renewal(now)) {
            self.authorities.push(new_authority(now).map_err(certificate_error)?);
        }
        let newest_published_for =
            |time: Duration| self.authorities.iter().rposition(|authority| authority.created + time <= now);
        let signer = &self.authorities[newest_published_for(overlap).unwrap_or(0)];
        let oldest_needed = newest_published_for(2 * overlap).unwrap_or(0);
        let is_current =
            |leaf: &Leaf| leaf.issuer == signer.certificate && leaf.names == names && !leaf.pair.needs_renewal(now);
        if !self.leaf.as_ref().is_some_and(is_current) {
            self.leaf = Some(new_leaf(signer, names, now).map_err(certificate_error)?);
        }
        self.authorities.drain(..oldest_needed);
        Ok(())
    }

    /// The certificates of all published CAs, as PEM.
    pub fn roots(&self) -> String {
        self.authorities.iter().map(|authority| authority.certificate.as_str()).collect()
    }

    pub fn expires(&self) -> Option<Timestamp> {
        self.leaf.as_ref().map(|leaf| leaf.pair.expires)
    }
}

pub fn server_config(certificates: &Certificates) -> Result<Arc<ServerConfig>, Error> {
    let leaf = certificates.leaf.as_ref().ok_or_else(|| certificate_error("there is none yet"))?;
    let CertifiedKey { certificate, key, .. } = &leaf.pair;
    let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).map_err(certificate_error)?];
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(certificate_error)?;
    let provider = CryptoProvider::get_default().ok_or_else(|| certificate_error("no provider is installed"))?;
    let builder = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(certificate_error)?;
    let mut config = builder.with_no_client_auth().with_single_cert(chain, key).map_err(certificate_error)?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config))
}

fn new_authority(now: Timestamp) -> Result<CertifiedKey, rcgen::Error> {
    let (mut params, expires) = params(&format!("Wicket CA {}", uuid::Uuid::new_v4()), Vec::new(), now, CA_DAYS)?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let key = KeyPair::generate()?;
    Ok(CertifiedKey { certificate: params.self_signed(&key)?.pem(), key: key.serialize_pem(), created: now, expires })
}

fn new_leaf(signer: &CertifiedKey, names: &[String], now: Timestamp) -> Result<Leaf, rcgen::Error> {
    let (mut params, expires) = params("Wicket operator", names.to_vec(), now, LEAF_DAYS)?;
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.use_authority_key_identifier_extension = true;
    let issuer = Issuer::from_ca_cert_pem(&signer.certificate, KeyPair::from_pem(&signer.key)?)?;
    let key = KeyPair::generate()?;
    let pair = CertifiedKey {
        certificate: params.signed_by(&key, &issuer)?.pem(),
        key: key.serialize_pem(),
        created: now,
        expires,
    };
    Ok(Leaf { pair, names: names.to_vec(), issuer: signer.certificate.clone() })
}

/// Returns the parameters and the nominal expiry. The certificate is valid for one more day at each end, to allow for
/// clock skew.
fn params(
    subject: &str,
    names: Vec<String>,
    now: Timestamp,
    days: u32,
) -> Result<(CertificateParams, Timestamp), rcgen::Error> {
    let mut params = CertificateParams::new(names)?;
    let today = rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(now.as_second().unsigned_abs());
    params.not_before = today - DAY;
    params.not_after = today + (days + 1) * DAY;
    params.distinguished_name.push(DnType::CommonName, subject);
    Ok((params, now + days * DAY))
}

fn certificate_error(error: impl std::fmt::Display) -> Error {
    Reason::Unavailable.because(format!("cannot use the serving certificate: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const OVERLAP: Duration = Duration::from_secs(600);

    #[test]
    fn over_years_the_leaf_is_always_valid_under_roots_published_an_overlap_earlier() {
        let (names, mut certificates, mut now) = (["wicket".to_owned()], Certificates::default(), Timestamp::now());
        certificates.renew(&names, now, OVERLAP, false).unwrap();
        let first_roots = certificates.roots();
        for step in 0..900 {
            let before = certificates.clone();
            now += if step % 3 == 0 { 5 * DAY } else { OVERLAP };
            certificates.renew(&names, now, OVERLAP, step == 30).unwrap();
            let (old, new) = (before.leaf.as_ref().unwrap(), certificates.leaf.as_ref().unwrap());
            assert!(before.roots().contains(&new.issuer), "a client with the old roots trusts the new leaf");
            assert!(step % 3 == 0 || certificates.roots().contains(&old.issuer), "and the other way round");
            assert!(new.pair.expires > now + 9 * DAY);
        }
        assert!(!certificates.roots().contains(&first_roots));
        assert_eq!(certificates.authorities.len(), 1);
    }

    #[test]
    fn starts_afresh_when_everything_has_expired() {
        let (names, mut certificates, now) = (["wicket".to_owned()], Certificates::default(), Timestamp::now());
        certificates.renew(&names, now, OVERLAP, false).unwrap();
        certificates.renew(&names, now + 1000 * DAY, OVERLAP, false).unwrap();
        assert_eq!(certificates.roots(), certificates.leaf.unwrap().issuer);
    }
}

//! Limits on what the sidecar remembers.
//!
//! A cache is split into shards, by a random hash and the number of cores. One shard may be full while others have room,
//! so these tests leave a margin on both sides of a limit.

use std::ops::Range;
use std::sync::Arc;

use futures_util::{StreamExt, stream};

use super::MINUTE;
use crate::grants::{Grants, LookupKind};
use crate::tests::harness::Harness;
use crate::tests::operator::digest;
use crate::util::clock;
use crate::util::rate_limit::{BucketKey, Limit};

async fn present(harness: &Harness, grants: &Arc<Grants>, credentials: Range<usize>) {
    let gate = harness.sidecar.server.service.gate.get().unwrap();
    let resolve = |credential| grants.resolve(&gate, digest(credential), LookupKind::Internal, clock::unix_seconds());
    let mut verdicts = stream::iter(credentials).map(resolve).buffer_unordered(256);
    while let Some(verdict) = verdicts.next().await {
        assert!(verdict.is_ok());
    }
}

pub async fn about_30000_credentials_are_cached() {
    let harness = Harness::start().await;
    let grants = &harness.sidecar.server.service.access.grants;
    present(&harness, grants, 0..25_000).await;
    assert!(grants.count() > 24_000, "{} of 25,000 are cached", grants.count());

    present(&harness, grants, 25_000..45_000).await;
    assert!((27_000..33_000).contains(&grants.count()), "{} of 45,000 are cached", grants.count());

    let is_cached = |credential| grants.was_wicket_credential(&digest(credential));
    let evicted = (0..45_000).find(|credential| !is_cached(*credential)).unwrap();
    present(&harness, grants, evicted..evicted + 1).await;
    assert!(is_cached(evicted));
}

pub async fn about_50000_buckets_are_kept() {
    let harness = Harness::start().await;
    let (buckets, limit) = (&harness.sidecar.server.service.access.buckets, Limit::new("test", 1, MINUTE));
    let take = |caller: usize| buckets.take(&limit, BucketKey::of(caller));
    let use_up = |caller| assert_eq!((take(caller), take(caller)), (Ok(()), Err(MINUTE)));
    let is_kept = |caller: &usize| buckets.is_empty(&limit, BucketKey::of(caller));

    (0..45_000).for_each(use_up);
    let kept = (0..45_000).filter(is_kept).count();
    assert!(kept > 44_000, "{kept} of 45,000 are kept");

    (45_000..75_000).for_each(use_up);
    let kept = (0..75_000).filter(is_kept).count();
    assert!((49_000..51_000).contains(&kept), "{kept} of 75,000 are kept");

    let forgotten = (0..75_000).find(|caller| !is_kept(caller)).unwrap();
    assert_eq!(take(forgotten), Ok(()));
}

//! Many sidecars in one process, for the benchmark. Prints the port of each once all are ready.
//!
//! `fleet GATE COUNT URL DATA [URL DATA]...`, where each `DATA` is the folder of a `wicket dev --link`.

use std::error::Error;
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use wicket_sidecar::{Operator, Options, Sidecar, listen};

/// The sidecar's own allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [gate, count, operators @ ..] = arguments.as_slice() else {
        return Err("usage: fleet GATE COUNT URL DATA [URL DATA]...".into());
    };
    rlimit::increase_nofile_limit(u64::MAX)?;
    let mut fleet = Vec::new();
    for [url, data] in operators.as_chunks().0.iter().cycle().take(count.parse()?) {
        let link = Path::new(data).join("link");
        let operator = Operator::over_tls(url, link.join("ca.crt"), link.join(gate).join("token"))?;
        let sidecar = Arc::new(Sidecar::start(gate.parse()?, operator, Options::default()));
        let listener = listen((Ipv4Addr::LOCALHOST, 0).into())?;
        fleet.push((sidecar.clone(), listener.local_addr()?.port()));
        tokio::spawn(async move { sidecar.serve(listener, CancellationToken::new()).await });
    }
    for (sidecar, _) in &fleet {
        sidecar.ready().await;
    }
    println!("{:?}", fleet.iter().map(|(_, port)| port).collect::<Vec<_>>());
    std::future::pending().await
}

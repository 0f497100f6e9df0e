//! `wicket dev`: the portal, the reconcilers and each Gate's proxy in one process, on a folder of manifests.

mod demo;
mod gates;
mod link;

use std::fs::{DirBuilder, File};
use std::net::SocketAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::watch;
use wicket_authority::{Authority, EncryptionKeys};
use wicket_controller::folder::{Folder, write_atomically};
use wicket_controller::{Controller, Policy, SETUP_TOKEN_SECRET};

use self::demo::Demo;
use self::gates::Gates;
use self::link::Link;
use crate::server::{self, Core, Format, Server, Traces, bind};

const LOCAL_ORIGINS: &str = "http://localhost:*";

#[derive(clap::Args)]
pub struct Args {
    /// A folder of the YAML that you would apply to a cluster [default: a demo]
    #[arg(long, value_name = "DIR")]
    manifests: Option<PathBuf>,
    /// Where the database, status and Secrets are kept [default: .wicket, or for the demo a temporary folder]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// The portal's address [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// `postgres://…` or `sqlite://PATH` [default: SQLite in the data folder]
    #[arg(long, env = "WICKET_DATABASE_URL", hide_env_values = true, value_name = "URL")]
    database_url: Option<SecretString>,
    /// A key or passphrase to seal the database with [default: generated, in the data folder]
    #[arg(long, env = "WICKET_ENCRYPTION_KEY", hide_env_values = true, value_name = "KEY")]
    encryption_key: Option<SecretString>,
    /// Also serve the link here, for a separate wicket-sidecar. Its roots and tokens go under `link` in the data folder
    #[arg(long, value_name = "ADDR")]
    link: Option<SocketAddr>,
    /// Serve the operator's /metrics here
    #[arg(long, value_name = "ADDR")]
    admin: Option<SocketAddr>,
    /// Log every request at a Gate
    #[arg(long)]
    access_log: bool,
    /// As on a cluster, do not let pages on other ports of localhost call the portal and the Gates
    #[arg(long)]
    no_local_cors: bool,
    #[command(flatten)]
    server: server::Args,
}

pub async fn run(mut args: Args) -> Result<()> {
    args.server.start_logging(Format::Text)?;
    let traces = Traces::start(args.server.otlp_endpoint.as_ref())?;
    let is_throwaway_demo = args.manifests.is_none() && args.data.is_none();
    let temporary = if is_throwaway_demo { Some(tempfile::tempdir()?) } else { None };
    let data = match &temporary {
        Some(folder) => folder.path().to_owned(),
        None => args.data.unwrap_or_else(|| ".wicket".into()),
    };
    let _data_lock = lock_data_folder(&data)?;
    let server = Server::default();
    let portal_metrics = wicket_portal::Metrics::default();
    let metrics = wicket_controller::Metrics::default();
    let (portal, manifests, demo) = match args.manifests {
        Some(manifests) => (bind(args.listen.unwrap_or(demo::PORTAL))?, manifests, None),
        None => {
            let portal = match args.listen {
                Some(address) => bind(address)?,
                None => demo::bind_or_any_port(demo::PORTAL)?,
            };
            let demo = Demo::start(&data, &server)?;
            (portal, demo.manifests.clone(), Some(demo))
        }
    };
    let local_origins = (!args.no_local_cors).then(|| LOCAL_ORIGINS.to_owned());
    let policy = Policy { cors_origin: local_origins.clone(), ..Policy::unrestricted(&args.server.namespace) };
    let folder = open_folder(&manifests, &data, &policy)?;

    let database_url = args.database_url.unwrap_or_else(|| sqlite_url(&data.join("wicket.db")).into());
    let authority = Authority::new(database_url.expose_secret(), args.server.settings(portal.local_addr()?.port()))?;
    let mut link = Link::new(&authority, &portal_metrics);
    if let Some(address) = args.link {
        link.serve(&server, address, &data)?;
    }
    if let Some(address) = args.admin {
        server.serve(bind(address)?, server::metrics_route(&portal_metrics, &metrics));
    }
    let gates = Arc::new(Gates::new(link, args.access_log));
    let controller = Controller::new(authority.clone(), Arc::new(folder), gates, policy, metrics);
    args.server.cors_origins.extend(local_origins);
    let core = Core::new(authority, controller, args.server, portal_metrics);

    let work = async {
        core.open_database(&encryption_keys(args.encryption_key, &data)?).await?;
        let start_portal = async {
            core.controller.synced().await;
            if let Some(demo) = &demo {
                demo.finish_setup(&core.authority).await?;
            }
            // The portal is served only now, so that a client that waits for it finds the manifests in effect.
            server.serve(portal, traces.instrument(core.portal()));
            print_welcome(&core.authority, &manifests, &data, demo.as_ref()).await
        };
        let reconcile = async {
            core.controller.clone().run(watch::channel(true).1).await;
            Ok(())
        };
        tokio::try_join!(core.run(), reconcile, start_portal).map(drop)
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        outcome = server::shutdown_signal() => outcome,
    };
    server.stop(Duration::from_millis(100)).await;
    core.authority.stop().await;
    outcome
}

/// Makes the data folder, and keeps a second `wicket dev` out of it for as long as the file is open.
fn lock_data_folder(data: &Path) -> Result<File> {
    let prepare = || {
        if !data.exists() {
            DirBuilder::new().recursive(true).mode(0o700).create(data)?;
            std::fs::write(data.join(".gitignore"), "*\n")?;
        }
        File::create(data.join(".lock"))
    };
    let lock = prepare().with_context(|| format!("cannot use the data folder {}", data.display()))?;
    lock.try_lock().ok().with_context(|| format!("another `wicket dev` is using {}", data.display()))?;
    Ok(lock)
}

fn open_folder(manifests: &Path, data: &Path, policy: &Policy) -> Result<Folder> {
    ensure!(manifests.is_dir(), "--manifests must be a folder, and {} is not", manifests.display());
    ensure!(manifests.canonicalize()? != data.canonicalize()?, "--data and --manifests must be different folders");
    Folder::open(manifests, data, policy.clone()).map_err(|errors| crate::check::combine_errors(&errors))
}

fn sqlite_url(file: &Path) -> String {
    format!("sqlite://{}", file.to_string_lossy().replace('%', "%25").replace('?', "%3F").replace('#', "%23"))
}

fn encryption_keys(given: Option<SecretString>, data: &Path) -> Result<EncryptionKeys> {
    let file = data.join("encryption-key");
    if given.is_none() && !file.exists() {
        write_atomically(&file, EncryptionKeys::generate().expose_secret())?;
    }
    let stored = file.exists().then(|| std::fs::read_to_string(&file)).transpose()?.map(SecretString::from);
    let mut keys = given.into_iter().chain(stored);
    Ok(EncryptionKeys { current: keys.next().context("there is no encryption key")?, previous: keys.collect() })
}

async fn print_welcome(authority: &Authority, manifests: &Path, data: &Path, demo: Option<&Demo>) -> Result<()> {
    let portal = &authority.settings().portal_url;
    println!("\nWicket is running. Ctrl-C stops it.\n");
    println!("  Portal     {portal}");
    println!("  Manifests  {}  (edits take effect)", manifests.display());
    println!("  Secrets    {}\n", data.join("secrets").display());
    if let Some(demo) = demo {
        demo.print_instructions(authority).await?;
    } else if authority.needs_setup().await? {
        let token = data.join("secrets").join(SETUP_TOKEN_SECRET).join("token");
        println!(
            "No owner can sign in yet. Open {portal}/setup, or run `wicket setup`, with the token in {}\n",
            token.display()
        );
    }
    Ok(())
}

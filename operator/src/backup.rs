use std::fs::File;
use std::io::{self, BufReader, BufWriter};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use secrecy::{ExposeSecret, SecretString};
use wicket_authority::{Authority, Settings};

use crate::server::logging::{self, Format};

#[derive(clap::Args)]
struct Database {
    /// `postgres://…` or `sqlite://PATH`. In the operator's pod it is set already
    #[arg(long, env = "WICKET_DATABASE_URL", hide_env_values = true, value_name = "URL")]
    database_url: SecretString,
}

#[derive(clap::Args)]
pub struct BackupArgs {
    #[command(flatten)]
    database: Database,
    /// Where to write it [default: standard output]
    file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct RestoreArgs {
    #[command(flatten)]
    database: Database,
    /// The backup [default: standard input]
    file: Option<PathBuf>,
    /// Discard the database even if it holds credentials
    #[arg(long)]
    replace: bool,
}

impl Database {
    fn open(&self) -> Result<Authority> {
        // For warnings about the URL.
        logging::start(Format::Text, "warn", false)?;
        Ok(Authority::new(self.database_url.expose_secret(), Settings::default())?)
    }
}

pub async fn backup(args: BackupArgs) -> Result<()> {
    if let Some(path) = args.database.database_url.expose_secret().strip_prefix("sqlite://") {
        // Opening a missing SQLite file would create an empty database.
        ensure!(path.contains(['?', '%']) || Path::new(path).exists(), "there is no database at {path}");
    }
    let authority = args.database.open()?;
    let rows = match args.file.filter(|path| path != "-") {
        None => authority.backup(BufWriter::new(io::stdout())).await?,
        Some(path) => {
            // The backup goes to a temporary file first, so that a failure leaves the previous one intact.
            let cannot_write = || format!("cannot write {}", path.display());
            let folder = path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
            let temporary = tempfile::NamedTempFile::new_in(folder).with_context(cannot_write)?;
            let rows = authority.backup(BufWriter::new(temporary.as_file())).await?;
            temporary.as_file().sync_all().with_context(cannot_write)?;
            temporary.persist(&path).with_context(cannot_write)?;
            rows
        }
    };
    eprintln!("Backed up {rows} rows. Keep the encryption key too: the backup is no use without it.");
    Ok(())
}

pub async fn restore(args: RestoreArgs) -> Result<()> {
    let input: Box<dyn io::Read> = match args.file.filter(|path| path != "-") {
        None => Box::new(io::stdin()),
        Some(path) => Box::new(File::open(&path).with_context(|| format!("cannot read {}", path.display()))?),
    };
    let authority = args.database.open()?;
    let rows = authority.restore(BufReader::new(input), args.replace).await?;
    authority.stop().await;
    eprintln!("Restored {rows} rows. Restart the operator, so that it applies the resources to them.");
    Ok(())
}

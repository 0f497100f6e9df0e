use sqlx::{AnyConnection, AssertSqlSafe, Connection, Executor, Row};

/// An empty database of its own.
pub struct Database {
    pub url: String,
    place: Place,
}

enum Place {
    Folder { _kept: tempfile::TempDir },
    Server { url: String, name: String },
    Elsewhere,
}

impl Database {
    pub async fn new() -> Self {
        let Ok(server) = std::env::var("WICKET_TEST_DATABASE_URL") else { return Self::sqlite() };
        let name = format!("test_{}", uuid::Uuid::new_v4().simple());
        connect(&server).await.execute(AssertSqlSafe(format!("CREATE DATABASE {name}"))).await.unwrap();
        let mut url = url::Url::parse(&server).unwrap();
        url.set_path(&name);
        Self { url: url.into(), place: Place::Server { url: server, name } }
    }

    /// One that exists already, and is left as it is.
    pub fn at(url: &str) -> Self {
        Self { url: url.into(), place: Place::Elsewhere }
    }

    pub fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { url: format!("sqlite://{}/wicket.db", folder.path().display()), place: Place::Folder { _kept: folder } }
    }

    pub async fn execute(&self, sql: &str) {
        self.try_execute(sql).await.unwrap();
    }

    pub async fn try_execute(&self, sql: &str) -> sqlx::Result<()> {
        connect(&self.url).await.execute(AssertSqlSafe(sql)).await.map(drop)
    }

    pub async fn number(&self, sql: &str) -> i64 {
        connect(&self.url).await.fetch_one(AssertSqlSafe(sql)).await.unwrap().get(0)
    }
}

/// Left behind, a run's databases would fill gigabytes.
impl Drop for Database {
    fn drop(&mut self) {
        let Place::Server { url, name } = &self.place else { return };
        let remove = async {
            connect(url).await.execute(AssertSqlSafe(format!("DROP DATABASE {name} WITH (FORCE)"))).await.ok()
        };
        // On a thread of its own, since the test's runtime cannot be blocked on.
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        std::thread::scope(|scope| scope.spawn(|| runtime().block_on(remove)).join().ok());
    }
}

async fn connect(url: &str) -> AnyConnection {
    sqlx::any::install_default_drivers();
    AnyConnection::connect(url).await.unwrap()
}

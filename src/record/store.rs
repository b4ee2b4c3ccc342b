//! Opens the record store, and refuses a file that it should not touch.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use nix::unistd::{AccessFlags, access};
use rusqlite::{
    Connection, ErrorCode, OpenFlags, OptionalExtension, Transaction, TransactionBehavior,
};

use super::latch::Latches;
use super::unstored::Unstored;

/// "rgdx".
const APPLICATION_ID: i64 = 0x7267_6478;
const SCHEMA_VERSION: i64 = 1;
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
/// A larger store is not read from end to end at every start.
const FULL_CHECK_BYTES: u64 = 64 << 20;

#[derive(Debug, Clone, thiserror::Error)]
pub enum StoreError {
    /// The file or the request is at fault. Nothing was changed.
    #[error("{0}")]
    Refused(String),
    /// Such as a full disk.
    #[error("the record store failed: {0}")]
    Failed(String),
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                corrupt(&error.to_string())
            }
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        corrupt(&error.to_string())
    }
}

fn corrupt(cause: &str) -> StoreError {
    StoreError::Refused(format!(
        "the record store is corrupt ({cause}); move it aside, or name another with --db"
    ))
}

#[derive(Clone)]
pub struct Store {
    connection: Arc<Mutex<Connection>>,
    pub latches: Latches,
    pub unstored: Unstored,
}

impl Store {
    /// Opens the store, or makes it. Without `durable`, a power cut may lose the latest writes.
    pub fn open(path: &Path, durable: bool) -> Result<Self, StoreError> {
        Self::open_checked(path, durable).map_err(|error| at(path, error))
    }

    /// Opens the store without ever writing to it. A missing one is empty.
    pub fn open_to_read(path: &Path) -> Result<Self, StoreError> {
        inspect(path)
            .map_err(|error| at(path, error))?
            .map_or_else(Self::in_memory, |c| Ok(Self::new(c)))
    }

    pub fn in_memory() -> Result<Self, StoreError> {
        let store = Self::new(Connection::open_in_memory()?);
        store.write(create)?;
        Ok(store)
    }

    fn new(connection: Connection) -> Self {
        Self {
            connection: Arc::new(Mutex::new(connection)),
            latches: Latches::default(),
            unstored: Unstored::default(),
        }
    }

    fn open_checked(path: &Path, durable: bool) -> Result<Self, StoreError> {
        let is_new = inspect(path)?.is_none();
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder)
                .map_err(|error| StoreError::Failed(error.to_string()))?;
        }
        let connection =
            connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        // Changing the journal mode does not wait for a process that is doing the same.
        for tries_left in (0..100).rev() {
            match connection.pragma_update(None, "journal_mode", "WAL") {
                Err(error)
                    if tries_left > 0
                        && error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) =>
                {
                    std::thread::sleep(BUSY_TIMEOUT / 100);
                }
                result => {
                    result?;
                    break;
                }
            }
        }
        connection.pragma_update(None, "synchronous", if durable { "FULL" } else { "NORMAL" })?;
        let store = Self {
            latches: Latches::beside(path),
            unstored: Unstored::beside(path),
            ..Self::new(connection)
        };
        if is_new {
            store.write(create)?;
        }
        let added = concat!(include_str!("stations.sql"), include_str!("notes.sql"));
        store.read(|connection| Ok(connection.execute_batch(added)?))?;
        Ok(store)
    }

    pub(super) fn read<T>(
        &self,
        query: impl FnOnce(&Connection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        query(&self.connection.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// All of the change, or none of it.
    pub(super) fn write<T>(
        &self,
        change: impl FnOnce(&Transaction) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let mut connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let value = change(&transaction)?;
        transaction.commit()?;
        Ok(value)
    }

    /// Does the work on a thread where waiting for the disk holds up nothing else.
    pub async fn off_thread<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        let store = self.clone();
        let result = tokio::task::spawn_blocking(move || work(&store)).await;
        result.unwrap_or_else(|error| Err(StoreError::Failed(error.to_string())))
    }

    /// Lets the store grow by only so many pages, as a full disk would.
    #[cfg(test)]
    pub fn limit_growth(&self, pages: i64) {
        let connection = self.connection.lock().unwrap();
        let now: i64 = connection.pragma_query_value(None, "page_count", |row| row.get(0)).unwrap();
        connection.pragma_update(None, "max_page_count", now + pages).unwrap();
    }
}

fn at(path: &Path, error: StoreError) -> StoreError {
    match error {
        StoreError::Refused(cause) => StoreError::Refused(format!("{}: {cause}", path.display())),
        StoreError::Failed(cause) => StoreError::Failed(format!("{}: {cause}", path.display())),
    }
}

fn connect(path: &Path, flags: OpenFlags) -> Result<Connection, StoreError> {
    // An absolute path, so that a file named `:memory:` is a file.
    let path: PathBuf =
        std::path::absolute(path).map_err(|error| StoreError::Refused(error.to_string()))?;
    let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(connection)
}

/// SQLite reads a write-ahead log only through two more files, which it makes where they are not.
/// Someone who may only read cannot do that, or would leave files that lock the owner out. But
/// without a log nobody has the store open, and the one file is all there is.
fn connect_to_read(path: &Path) -> Result<Connection, StoreError> {
    let real = path.canonicalize().map_err(|error| StoreError::Refused(error.to_string()))?;
    let mut log = real.clone().into_os_string();
    log.push("-wal");
    let may_write = |path: &Path| access(path, AccessFlags::W_OK).is_ok();
    if Path::new(&log).exists() || (may_write(&real) && real.parent().is_some_and(may_write)) {
        return connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY);
    }
    let escaped: String = real.as_os_str().as_bytes().iter().map(|b| format!("%{b:02X}")).collect();
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
    Ok(Connection::open_with_flags(format!("file:{escaped}?immutable=1"), flags)?)
}

/// A read-only connection to a sound store of this version. `None` where there is no store yet.
fn inspect(path: &Path) -> Result<Option<Connection>, StoreError> {
    let file = match std::fs::metadata(path) {
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
            return Err(StoreError::Failed(format!(
                "{error}; join the group that owns its folder"
            )));
        }
        Err(_) => return Ok(None),
        Ok(file) => file,
    };
    if !file.is_file() {
        return Err(StoreError::Refused("the record store must be a file".into()));
    }
    let connection = connect_to_read(path)?;
    let identity = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) \
                    FROM pragma_application_id, pragma_user_version";
    match connection.query_row(identity, [], |row| <(i64, i64, i64)>::try_from(row))? {
        (0, 0, 0) => return Ok(None),
        (APPLICATION_ID, SCHEMA_VERSION, _) => {}
        (APPLICATION_ID, version, _) => {
            return Err(StoreError::Refused(format!(
                "the record store has version {version}, and this rigdx knows only {SCHEMA_VERSION}; use a newer rigdx"
            )));
        }
        _ => {
            return Err(StoreError::Refused(
                "this is not a rigdx record store; name another with --db".into(),
            ));
        }
    }
    if file.len() <= FULL_CHECK_BYTES {
        let outcome: String =
            connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if outcome != "ok" {
            return Err(corrupt(&crate::text::one_line(&outcome)));
        }
    }
    let tables = "SELECT 1 FROM texts, runs, events, campaigns, trials";
    connection.prepare(tables).map_err(|error| corrupt(&error.to_string()))?;
    Ok(Some(connection))
}

fn create(transaction: &Transaction) -> Result<(), StoreError> {
    // Another process may have got there first.
    if transaction.pragma_query_value(None, "user_version", |row| row.get::<_, i64>(0))? == 0 {
        transaction
            .execute_batch(concat!(include_str!("schema.sql"), include_str!("stations.sql")))?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", SCHEMA_VERSION)?;
    }
    Ok(())
}

pub(super) fn text_id(transaction: &Transaction, text: &str) -> Result<i64, StoreError> {
    let mut find = transaction.prepare_cached("SELECT id FROM texts WHERE text = ?")?;
    if let Some(id) = find.query_row([text], |row| row.get(0)).optional()? {
        return Ok(id);
    }
    transaction.execute("INSERT INTO texts (text) VALUES (?)", [text])?;
    Ok(transaction.last_insert_rowid())
}

/// This process, as the store names it.
pub(super) fn this_process() -> &'static str {
    static IDENTITY: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| {
        crate::host::process_identity(std::process::id()).unwrap_or_default()
    });
    &IDENTITY
}

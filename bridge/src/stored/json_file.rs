//! Replaces a small file whole, off the runtime's thread, and tries again until that works.

use std::{
    cell::{Cell, RefCell},
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    rc::Rc,
    time::Duration,
};

use bytes::Bytes;
use serde::Serialize;
use tokio::{
    sync::Mutex,
    task::{JoinHandle, spawn_blocking, spawn_local},
    time::sleep,
};

const RETRY_AFTER: Duration = Duration::from_secs(60);

/// Needs a `LocalSet`.
#[derive(Clone)]
pub struct JsonFile(Rc<Shared>);

struct Shared {
    path: PathBuf,
    consequence: &'static str,
    /// The newest contents, until they are being written.
    unsaved: RefCell<Option<Bytes>>,
    writing: Mutex<()>,
    /// A write has failed, and a task is trying it again.
    retrying: Cell<bool>,
}

impl JsonFile {
    /// The log gets the `consequence` if the file cannot be written.
    pub fn new(path: PathBuf, consequence: &'static str) -> Self {
        Self(Rc::new(Shared {
            path,
            consequence,
            unsaved: RefCell::default(),
            writing: Mutex::new(()),
            retrying: Cell::new(false),
        }))
    }

    /// Blocks and tries once, so it is only for the time before the first poll.
    pub fn save_now(&self, contents: &impl Serialize) -> io::Result<()> {
        replace(&self.0.path, &encode(contents))
    }

    /// Starts to save. The handle need not be awaited, and resolves after the first try.
    pub fn save(&self, contents: &impl Serialize) -> JoinHandle<()> {
        self.0.unsaved.replace(Some(encode(contents)));
        self.flush()
    }

    /// Resolves once the newest contents are saved, or have had one more try.
    pub fn flush(&self) -> JoinHandle<()> {
        let file = self.clone();
        spawn_local(async move {
            if let Err(error) = file.write_unsaved().await
                && !file.0.retrying.replace(true)
            {
                let (path, consequence) = (file.0.path.display(), file.0.consequence);
                tracing::warn!(
                    "cannot write {path}: {error}; {consequence}; set `data_dir` to a writable folder"
                );
                spawn_local(file.retry());
            }
        })
    }

    async fn retry(self) {
        sleep(RETRY_AFTER).await;
        while self.write_unsaved().await.is_err() {
            sleep(RETRY_AFTER).await;
        }
        self.0.retrying.set(false);
        tracing::info!("{} can be written again", self.0.path.display());
    }

    async fn write_unsaved(&self) -> io::Result<()> {
        let _one_at_a_time = self.0.writing.lock().await;
        let Some(contents) = self.0.unsaved.take() else { return Ok(()) };
        let (path, copy) = (self.0.path.clone(), contents.clone());
        let written = spawn_blocking(move || replace(&path, &copy)).await?;
        if written.is_err() {
            self.0.unsaved.borrow_mut().get_or_insert(contents);
        }
        written
    }
}

fn encode(contents: &impl Serialize) -> Bytes {
    serde_json::to_vec(contents).expect("our files have only text keys").into()
}

/// A power cut leaves the old contents or the new.
fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let draft = path.with_extension("new");
    let mut file = fs::File::create(&draft)?;
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    fs::File::open(folder)?.sync_all()
}

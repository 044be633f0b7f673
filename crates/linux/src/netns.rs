//! Named network namespaces, kept where `ip netns` keeps them.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, setns, unshare};

use crate::{Attempt, Result};

const DIRECTORY: &str = "/run/netns";
const NOTHING: Option<&str> = None;

/// An open network namespace.
#[derive(Debug)]
pub struct Namespace {
    name: String,
    file: File,
}

fn path_of(name: &str) -> PathBuf {
    Path::new(DIRECTORY).join(name)
}

/// Makes the directory a shared mount, so that names vanish from every mount namespace at once.
fn prepare_directory() -> io::Result<()> {
    fs::create_dir_all(DIRECTORY)?;
    let lock = File::open(DIRECTORY)?;
    lock.lock()?;
    let share =
        || mount(NOTHING, DIRECTORY, NOTHING, MsFlags::MS_SHARED | MsFlags::MS_REC, NOTHING);
    if share() == Err(nix::Error::EINVAL) {
        mount(Some(DIRECTORY), DIRECTORY, NOTHING, MsFlags::MS_BIND | MsFlags::MS_REC, NOTHING)?;
        share()?;
    }
    Ok(())
}

/// Runs `work` on a thread of its own, so that it may change its namespace.
fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let outcome = std::thread::scope(|scope| scope.spawn(work).join());
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl Namespace {
    /// Makes a namespace. It fails if the name is taken.
    pub fn create(name: &str) -> Result<Self> {
        let (path, action) = (path_of(name), format!("make the namespace {name}"));
        prepare_directory().and_then(|()| File::create_new(&path)).attempt(&action)?;
        let bound = on_own_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)?;
            mount(Some("/proc/thread-self/ns/net"), &path, NOTHING, MsFlags::MS_BIND, NOTHING)
        });
        bound.inspect_err(|_| _ = fs::remove_file(&path)).attempt(action)?;
        Self::open(name)
    }

    /// Opens a namespace that exists.
    pub fn open(name: &str) -> Result<Self> {
        let file = File::open(path_of(name)).attempt(format_args!("open the namespace {name}"))?;
        Ok(Self { name: name.to_owned(), file })
    }

    /// Whether a namespace has this name.
    pub fn exists(name: &str) -> bool {
        path_of(name).exists()
    }

    /// Removes a name, if it is there. The namespace ends with the last process in it.
    pub fn remove(name: &str) -> Result<()> {
        let path = path_of(name);
        _ = umount2(&path, MntFlags::MNT_DETACH);
        match fs::remove_file(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome.attempt(format_args!("remove the namespace {name}")),
        }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Runs `work` inside the namespace. Sockets that it opens stay there.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> Result<T> {
        on_own_thread(|| self.enter().map(|()| work()))
    }

    /// Moves the calling thread into the namespace.
    pub fn enter(&self) -> Result<()> {
        setns(&self.file, CloneFlags::CLONE_NEWNET)
            .attempt(format_args!("enter the namespace {}", self.name))
    }

    /// Moves a process of one thread into the namespace, with a `/sys` that shows its interfaces.
    pub fn enter_with_sysfs(&self) -> Result<()> {
        self.enter()?;
        let remount = || {
            unshare(CloneFlags::CLONE_NEWNS)?;
            mount(NOTHING, "/", NOTHING, MsFlags::MS_SLAVE | MsFlags::MS_REC, NOTHING)?;
            _ = umount2("/sys", MntFlags::MNT_DETACH);
            mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::empty(), NOTHING)
        };
        remount().attempt("mount /sys for the namespace")
    }

    /// Makes `command` run inside the namespace.
    pub fn host(&self, command: &mut Command) -> Result<()> {
        let file = self.file.try_clone().attempt("copy a descriptor")?;
        // SAFETY: `setns` is one system call, which is safe between fork and exec.
        unsafe { command.pre_exec(move || Ok(setns(&file, CloneFlags::CLONE_NEWNET)?)) };
        Ok(())
    }

    /// Whether the process `pid` is alive and inside the namespace.
    pub fn holds(&self, pid: u32) -> bool {
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        let of_process = fs::metadata(format!("/proc/{pid}/ns/net")).map(identity).ok();
        of_process.is_some() && of_process == self.file.metadata().map(identity).ok()
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

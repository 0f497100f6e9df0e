//! Ctrl-C.

use std::io;
use std::sync::{Mutex, PoisonError};

use futures_util::future::BoxFuture;
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};
use tokio::signal::ctrl_c;

use super::Failure;

static CLEANUP: Mutex<Option<BoxFuture<'static, ()>>> = Mutex::new(None);

/// Exits on Ctrl-C, and restores the echo that a password prompt turned off. It runs on its own task, since a prompt
/// blocks the command's task.
pub fn exit_on_interrupt() {
    let modes = tcgetattr(io::stdin());
    tokio::spawn(async move {
        if ctrl_c().await.is_err() {
            return;
        }
        // The modes are set only if they changed, since setting them in a background job would stop the process.
        if let (Ok(modes), Ok(now)) = (modes, tcgetattr(io::stdin()))
            && now.local_modes != modes.local_modes
        {
            let _ = tcsetattr(io::stdin(), OptionalActions::Now, &modes);
        }
        let code = Failure::Interrupted.report();
        if let Some(cleanup) = replace_cleanup(None) {
            tokio::select! {
                () = cleanup => {}
                _ = ctrl_c() => {}
            }
        }
        std::process::exit(code.into());
    });
}

/// Runs `work`. If Ctrl-C comes meanwhile, `cleanup` runs before the process exits.
pub async fn with_cleanup<T>(work: impl Future<Output = T>, cleanup: impl Future<Output = ()> + Send + 'static) -> T {
    replace_cleanup(Some(Box::pin(cleanup)));
    let outcome = work.await;
    let is_cleaning_up = replace_cleanup(None).is_none();
    if is_cleaning_up {
        // The cleanup may be what ended the work. Its task exits, with the code for an interruption.
        std::future::pending::<()>().await;
    }
    outcome
}

fn replace_cleanup(new: Option<BoxFuture<'static, ()>>) -> Option<BoxFuture<'static, ()>> {
    std::mem::replace(&mut CLEANUP.lock().unwrap_or_else(PoisonError::into_inner), new)
}

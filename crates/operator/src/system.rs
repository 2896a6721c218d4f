//! How each operating system starts a program, and tells it to stop or to reload.

use std::process::ExitCode;

#[cfg(unix)]
pub(crate) use self::unix::{RELOAD_ADVICE, ReloadRequests, stop_request};
#[cfg(windows)]
pub(crate) use self::windows::{RELOAD_ADVICE, ReloadRequests, stop_request};

/// What Linux and macOS give the first thread. Windows may give it only 1 MiB.
const STACK_SIZE: usize = 8 * 1024 * 1024;

/// Runs a program's `main` with the same stack on every system.
pub fn with_full_stack(main: fn() -> ExitCode) -> ExitCode {
    if cfg!(windows)
        && let Ok(thread) = std::thread::Builder::new().stack_size(STACK_SIZE).spawn(main)
    {
        return thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    }
    main()
}

#[cfg(unix)]
mod unix {
    use std::io;

    use tokio::signal::unix::{Signal, SignalKind, signal};

    pub(crate) const RELOAD_ADVICE: &str = "send the server SIGHUP";

    /// Ctrl-C or SIGTERM.
    pub(crate) fn stop_request() -> io::Result<impl Future<Output = ()>> {
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        })
    }

    pub(crate) struct ReloadRequests(Signal);

    impl ReloadRequests {
        pub(crate) fn listen() -> io::Result<Self> {
            signal(SignalKind::hangup()).map(Self)
        }

        pub(crate) async fn next(&mut self) {
            self.0.recv().await;
        }
    }
}

#[cfg(windows)]
mod windows {
    use std::io;

    use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};

    pub(crate) const RELOAD_ADVICE: &str = "restart the server";

    /// Ctrl-C, Ctrl-Break, or the end of the console or the system. The last two leave only a few seconds.
    pub(crate) fn stop_request() -> io::Result<impl Future<Output = ()>> {
        let mut interrupt = ctrl_c()?;
        let mut terminate = ctrl_break()?;
        let mut close = ctrl_close()?;
        let mut shutdown = ctrl_shutdown()?;
        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
                _ = close.recv() => {}
                _ = shutdown.recv() => {}
            }
        })
    }

    /// Windows has nothing like SIGHUP, so none ever comes.
    pub(crate) struct ReloadRequests;

    impl ReloadRequests {
        pub(crate) fn listen() -> io::Result<Self> {
            Ok(Self)
        }

        pub(crate) async fn next(&mut self) {
            std::future::pending().await
        }
    }
}

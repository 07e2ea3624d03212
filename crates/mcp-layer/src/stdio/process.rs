use std::io::{self, Read, Write};

/// Gives the process's standard input and output, and leaves nothing else a way to them. A stray
/// `println!` or a child process would corrupt the messages.
#[cfg(unix)]
pub(super) fn take_streams() -> io::Result<(impl Read + Send, impl Write + Send)> {
    use std::{fs::File, os::fd::AsFd};

    let input = io::stdin().as_fd().try_clone_to_owned()?;
    let output = io::stdout().as_fd().try_clone_to_owned()?;
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
    rustix::stdio::dup2_stdout(io::stderr())?;
    Ok((unix::Blocking(input.into()), unix::Blocking(output.into())))
}

#[cfg(not(unix))]
pub(super) fn take_streams() -> io::Result<(impl Read + Send, impl Write + Send)> {
    Ok((io::stdin(), io::stdout()))
}

#[cfg(unix)]
mod unix {
    use rustix::event::{PollFd, PollFlags, poll};
    use std::{
        fs::File,
        io::{self, Read, Write},
    };

    /// Waits even if another process that shares the pipe has made it non-blocking, as Node does.
    pub(super) struct Blocking(pub(super) File);

    impl Blocking {
        fn retry(
            &self,
            ready: PollFlags,
            mut attempt: impl FnMut(&File) -> io::Result<usize>,
        ) -> io::Result<usize> {
            loop {
                match attempt(&self.0) {
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                        poll(&mut [PollFd::new(&self.0, ready)], None)?;
                    }
                    done => return done,
                }
            }
        }
    }

    impl Read for Blocking {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.retry(PollFlags::IN, |mut file| file.read(buffer))
        }
    }

    impl Write for Blocking {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.retry(PollFlags::OUT, |mut file| file.write(bytes))
        }

        fn flush(&mut self) -> io::Result<()> {
            self.0.flush()
        }
    }
}

//! A private X server, for programs that present.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};

pub struct Xvfb {
    server: Child,
    /// The value for `DISPLAY`.
    pub display: String,
}

impl Xvfb {
    pub fn start() -> Self {
        Self::with_options(&[])
    }

    pub fn with_options(options: &[&str]) -> Self {
        let mut server = Command::new("Xvfb")
            .args(["-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "640x640x24"])
            .args(options)
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .expect("cannot start Xvfb; run scripts/setup");
        // It picks a free display, and prints the number once it is ready.
        let mut number = String::new();
        BufReader::new(server.stdout.as_mut().unwrap()).read_line(&mut number).unwrap();
        assert!(!number.is_empty(), "Xvfb did not start");
        Self { server, display: format!(":{}", number.trim()) }
    }

    /// Covers the screen with a window that has no background, so that what is drawn over it stays when its own
    /// window closes. It lasts as long as the connection.
    pub fn keep_last_picture(&self) -> UnixStream {
        let mut server = UnixStream::connect(format!("/tmp/.X11-unix/X{}", &self.display[1..])).unwrap();
        server.write_all(b"l\0\x0b\0\0\0\0\0\0\0\0\0").unwrap();
        let mut header = [0; 8];
        server.read_exact(&mut header).unwrap();
        let mut setup = vec![0; usize::from(u16::from_le_bytes([header[6], header[7]])) * 4];
        server.read_exact(&mut setup).unwrap();
        let word = |at: usize| u32::from_le_bytes(*setup[at..].first_chunk().unwrap());
        // The first screen follows the vendor's name and the pixmap formats.
        let root = word(32 + usize::from(setup[16]).next_multiple_of(4) + 8 * usize::from(setup[21]));
        let window = word(4);
        let create_window = [8 << 16 | 1, window, root, 0, 640 << 16 | 640, 0, 0, 0];
        let (map_window, get_input_focus) = ([2 << 16 | 8, window], [1 << 16 | 43]);
        for word in [&create_window[..], &map_window, &get_input_focus].concat() {
            server.write_all(&word.to_le_bytes()).unwrap();
        }
        let mut reply = [0; 32];
        server.read_exact(&mut reply).unwrap();
        assert_eq!(reply[0], 1, "Xvfb refused the window");
        server
    }
}

impl Drop for Xvfb {
    fn drop(&mut self) {
        // Not SIGKILL, which would leave its socket behind.
        // SAFETY: `kill` touches no memory.
        unsafe { libc::kill(self.server.id().try_into().unwrap(), libc::SIGTERM) };
        _ = self.server.wait();
    }
}

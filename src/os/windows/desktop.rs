//! Desktop notifications, from an icon in the notification area.

use super::wide;
use std::ptr::{null, null_mut};
use std::thread;
use std::time::Duration;
use windows_sys::Win32::UI::Shell::*;
use windows_sys::Win32::UI::WindowsAndMessaging::{
    CreateWindowExW, DestroyWindow, HWND_MESSAGE, IDI_WARNING, LoadIconW,
};

/// The notification goes with its icon.
const SHOWN_FOR: Duration = Duration::from_secs(6);

/// Does nothing where there is no notification area. It takes a few seconds at most.
pub fn notify(title: &str, text: &str) {
    fn fitted<const N: usize>(text: &str) -> [u16; N] {
        let mut field = [0; N];
        field[..N - 1].iter_mut().zip(text.encode_utf16()).for_each(|(place, unit)| *place = unit);
        field
    }
    // SAFETY: the class is the system's, the texts are terminated, and the window outlives its icon.
    unsafe {
        let class = wide("STATIC");
        let window = CreateWindowExW(
            0,
            class.as_ptr(),
            null(),
            0,
            0,
            0,
            0,
            0,
            HWND_MESSAGE,
            null_mut(),
            null_mut(),
            null(),
        );
        let icon = NOTIFYICONDATAW {
            cbSize: size_of::<NOTIFYICONDATAW>() as u32,
            hWnd: window,
            uFlags: NIF_ICON | NIF_INFO,
            hIcon: LoadIconW(null_mut(), IDI_WARNING),
            szInfoTitle: fitted(title),
            szInfo: fitted(text),
            dwInfoFlags: NIIF_WARNING,
            ..Default::default()
        };
        if Shell_NotifyIconW(NIM_ADD, &icon) != 0 {
            thread::sleep(SHOWN_FOR);
            Shell_NotifyIconW(NIM_DELETE, &icon);
        }
        DestroyWindow(window);
    }
}

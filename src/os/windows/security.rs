//! Who may open a file, and what this process may do.

use super::{checked, owned, wide};
use std::ffi::c_void;
use std::io;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::ptr::null_mut;
use windows_sys::Win32::Foundation::{GENERIC_ALL, GENERIC_WRITE, LocalFree};
use windows_sys::Win32::Security::Authorization::*;
use windows_sys::Win32::Security::*;
use windows_sys::Win32::Storage::FileSystem::*;
use windows_sys::Win32::System::SystemServices::ACCESS_ALLOWED_ACE_TYPE;
use windows_sys::Win32::System::Threading::{GetCurrentProcess, OpenProcessToken};

/// Memory that the system has allocated for us.
struct Local(*mut c_void);

impl Drop for Local {
    fn drop(&mut self) {
        // SAFETY: it is null, or ours to free.
        unsafe { LocalFree(self.0) };
    }
}

/// A SID from this process's token.
pub struct TokenSid(Vec<usize>);

impl TokenSid {
    /// For a class whose answer starts with a pointer to a SID.
    pub fn of(class: TOKEN_INFORMATION_CLASS) -> io::Result<Self> {
        // No SID is longer than 68 bytes.
        let (mut token, mut answer, mut length) = (null_mut(), vec![0_usize; 32], 0);
        // SAFETY: each pointer leads to writable memory of the stated size.
        unsafe {
            checked(OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &mut token))?;
            let (token, size) = (owned(token)?, size_of_val(&answer[..]) as u32);
            checked(GetTokenInformation(
                token.as_raw_handle(),
                class,
                answer.as_mut_ptr().cast(),
                size,
                &mut length,
            ))?;
        }
        Ok(Self(answer))
    }

    pub fn raw(&self) -> PSID {
        self.0[0] as PSID
    }
}

/// A security descriptor that lets in this user alone, and that a folder passes on to its files.
pub struct OwnerOnly(Local);

impl OwnerOnly {
    pub fn new() -> io::Result<Self> {
        let (user, mut text, mut descriptor) = (TokenSid::of(TokenUser)?, null_mut(), null_mut());
        // SAFETY: the SID is valid, and each call that succeeds gives memory of its own, the text a terminated one.
        unsafe {
            checked(ConvertSidToStringSidW(user.raw(), &mut text))?;
            let _text = Local(text.cast());
            let units = (0..).map(|index| *text.add(index)).take_while(|&unit| unit != 0);
            let user = String::from_utf16_lossy(&Vec::from_iter(units));
            let rule = wide(format!("O:{user}D:P(A;OICI;FA;;;{user})"));
            checked(ConvertStringSecurityDescriptorToSecurityDescriptorW(
                rule.as_ptr(),
                SDDL_REVISION_1,
                &mut descriptor,
                null_mut(),
            ))?;
        }
        Ok(Self(Local(descriptor)))
    }

    /// They are valid for as long as this lives.
    pub fn attributes(&self) -> SECURITY_ATTRIBUTES {
        SECURITY_ATTRIBUTES {
            nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
            lpSecurityDescriptor: self.0.0,
            bInheritHandle: 0,
        }
    }
}

/// Fails if another user could change what is in the folder. The system and administrators can in any case.
pub fn check_private(folder: &Path) -> io::Result<()> {
    const CHANGES: u32 = FILE_ADD_FILE
        | FILE_ADD_SUBDIRECTORY
        | FILE_DELETE_CHILD
        | DELETE
        | WRITE_DAC
        | WRITE_OWNER
        | GENERIC_WRITE
        | GENERIC_ALL;
    let user = TokenSid::of(TokenUser)?;
    let (mut owner, mut list, mut descriptor) = (null_mut(), null_mut::<ACL>(), null_mut());
    // SAFETY: the name is terminated, and the owner and the list lie in the descriptor, which lives to the end.
    unsafe {
        let error = GetNamedSecurityInfoW(
            wide(folder).as_ptr(),
            SE_FILE_OBJECT,
            OWNER_SECURITY_INFORMATION | DACL_SECURITY_INFORMATION,
            &mut owner,
            null_mut(),
            &mut list,
            null_mut(),
            &mut descriptor,
        );
        if error != 0 {
            return Err(io::Error::from_raw_os_error(error as i32));
        }
        let _descriptor = Local(descriptor);
        let is_trusted = |sid: PSID| {
            let others = [WinLocalSystemSid, WinBuiltinAdministratorsSid, WinCreatorOwnerSid];
            !sid.is_null()
                && (EqualSid(sid, user.raw()) != 0
                    || others.iter().any(|&kind| IsWellKnownSid(sid, kind) != 0))
        };
        if !is_trusted(owner) {
            return Err(io::Error::other("it belongs to another user"));
        }
        let lets_in_a_stranger = |index: u16| {
            let mut entry = null_mut();
            let is_there = GetAce(list, index.into(), &mut entry) != 0;
            let entry = entry.cast::<ACCESS_ALLOWED_ACE>();
            is_there
                && u32::from((*entry).Header.AceType) == ACCESS_ALLOWED_ACE_TYPE
                && (*entry).Mask & CHANGES != 0
                && !is_trusted((&raw mut (*entry).SidStart).cast())
        };
        // With no list, anyone may do anything.
        if list.is_null() || (0..(*list).AceCount).any(lets_in_a_stranger) {
            return Err(io::Error::other("another user can write to it"));
        }
    }
    Ok(())
}

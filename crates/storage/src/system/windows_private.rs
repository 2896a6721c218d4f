//! Files on Windows that only this user and the system may open, whatever their directory would pass on.
//!
//! The standard library cannot give a new file an access control list, and setting one later would be too late.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::path::Path;
use std::ptr::null_mut;

use windows_sys::Win32::Foundation::{GENERIC_WRITE, INVALID_HANDLE_VALUE, LocalFree};
use windows_sys::Win32::Security::Authorization::{
    ConvertSidToStringSidA, ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows_sys::Win32::Security::{GetTokenInformation, SECURITY_ATTRIBUTES, TOKEN_QUERY, TOKEN_USER, TokenUser};
use windows_sys::Win32::Storage::FileSystem::{
    CREATE_NEW, CreateDirectoryW, CreateFileW, FILE_ATTRIBUTE_NORMAL, FILE_SHARE_DELETE, FILE_SHARE_READ,
    FILE_SHARE_WRITE,
};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, OpenProcessToken};
use windows_sys::core::BOOL;

use crate::files::directory_of;

/// The flags of an entry that files and directories inherit.
const PASSED_ON: &str = "OICI";

fn check(succeeded: BOOL) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// This user's security identifier, such as `S-1-5-21-…`.
fn user() -> io::Result<String> {
    let mut token = null_mut();
    // Aligned for a TOKEN_USER, with room for the identifier behind it, which has at most 68 bytes.
    let mut answer = [0usize; 32];
    let room = size_of_val(&answer) as u32;
    let mut length = 0;
    let mut text = null_mut();
    // SAFETY: each pointer is to a live value of the length that is passed. What a call returns is used only
    // after it has succeeded, and freed once.
    unsafe {
        check(OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &mut token))?;
        let token = OwnedHandle::from_raw_handle(token);
        check(GetTokenInformation(token.as_raw_handle(), TokenUser, answer.as_mut_ptr().cast(), room, &mut length))?;
        check(ConvertSidToStringSidA((*answer.as_ptr().cast::<TOKEN_USER>()).User.Sid, &mut text))?;
        let user = std::ffi::CStr::from_ptr(text.cast()).to_string_lossy().into_owned();
        LocalFree(text.cast());
        Ok(user)
    }
}

struct Private(SECURITY_ATTRIBUTES);

impl Private {
    fn new(flags: &str) -> io::Result<Self> {
        // Nothing is inherited (P), and the user and the system (SY) are allowed (A) everything (FA).
        let list = format!("D:P(A;{flags};FA;;;{})(A;{flags};FA;;;SY)\0", user()?);
        let list: Vec<u16> = list.encode_utf16().collect();
        let mut descriptor = null_mut();
        // SAFETY: the text ends with a zero.
        check(unsafe {
            ConvertStringSecurityDescriptorToSecurityDescriptorW(
                list.as_ptr(),
                SDDL_REVISION_1,
                &mut descriptor,
                null_mut(),
            )
        })?;
        Ok(Self(SECURITY_ATTRIBUTES {
            nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
            lpSecurityDescriptor: descriptor,
            bInheritHandle: 0,
        }))
    }
}

impl Drop for Private {
    fn drop(&mut self) {
        // SAFETY: Windows allocated it in `new`, and nothing else has it.
        unsafe { LocalFree(self.0.lpSecurityDescriptor) };
    }
}

/// The path of what is to be created, in the form that may have more than 260 characters.
fn wide(path: &Path) -> io::Result<Vec<u16>> {
    let name = path.file_name().ok_or(io::ErrorKind::InvalidFilename)?;
    // A zero would end the name, and a colon would make it that of a stream inside another file.
    if name.as_encoded_bytes().iter().any(|byte| b"\0:".contains(byte)) {
        return Err(io::ErrorKind::InvalidFilename.into());
    }
    Ok(fs::canonicalize(directory_of(path))?.join(name).as_os_str().encode_wide().chain([0]).collect())
}

/// Creates a file that only its owner may read. It replaces none.
pub fn create_private(path: &Path) -> io::Result<File> {
    let name = wide(path)?;
    let private = Private::new("")?;
    let sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    // SAFETY: the name ends with a zero, and a valid handle is ours alone.
    unsafe {
        match CreateFileW(
            name.as_ptr(),
            GENERIC_WRITE,
            sharing,
            &private.0,
            CREATE_NEW,
            FILE_ATTRIBUTE_NORMAL,
            null_mut(),
        ) {
            INVALID_HANDLE_VALUE => Err(io::Error::last_os_error()),
            handle => Ok(File::from_raw_handle(handle)),
        }
    }
}

/// The same for a directory and its missing parents. One that exists stays as it is.
pub fn create_private_directory(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let private = Private::new(PASSED_ON)?;
    let missing: Vec<_> = path.ancestors().take_while(|directory| !directory.is_dir()).collect();
    for directory in missing.into_iter().rev() {
        let name = wide(directory)?;
        // SAFETY: the name ends with a zero.
        let created = check(unsafe { CreateDirectoryW(name.as_ptr(), &private.0) });
        // Another process may have been first.
        if !directory.is_dir() {
            created?;
        }
    }
    Ok(())
}

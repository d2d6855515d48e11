//! Who may read an output.

use std::fs::{File, Metadata};
use std::io;

/// The accounts that may read a file, besides its owner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Readers {
    /// Whether every account may read it.
    pub everyone: bool,
    /// If not, the group whose members may read it.
    pub group: Option<u32>,
}

impl Readers {
    /// No limit but the user's umask.
    pub const EVERYONE: Self = Self { everyone: true, group: None };

    /// Gives `file` the permissions of `reference`, less those of anyone but these readers.
    #[cfg(unix)]
    pub(super) fn set_permissions(self, file: &File, reference: &Metadata) -> io::Result<()> {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

        const GROUP: u32 = 0o070;
        const OTHERS: u32 = 0o007;
        let group_may = self.everyone || self.group == Some(reference.gid());
        let has_group =
            file.metadata()?.gid() == reference.gid() || fchown(file, None, Some(reference.gid())).is_ok();
        let barred = if group_may && has_group { 0 } else { GROUP } | if self.everyone { 0 } else { OTHERS };
        // Some file systems have no permissions to set.
        let _ = file.set_permissions(PermissionsExt::from_mode(reference.mode() & 0o777 & !barred));
        Ok(())
    }

    /// Elsewhere a file has the access list of its folder.
    #[cfg(not(unix))]
    pub(super) fn set_permissions(self, file: &File, reference: &Metadata) -> io::Result<()> {
        file.set_permissions(reference.permissions())
    }
}

//! `EGL_SYNC_CLIENT_EXT`: the application signals it, and no context may wait for it.

use super::{Kind, ServerWait, Signaller, reusable};
use crate::khronos::tokens;

pub const KIND: Kind = Kind {
    token: tokens::SYNC_CLIENT,
    name: "client",
    plan: |request| reusable::plan(request, Some(tokens::SYNC_CLIENT_SIGNAL)),
    signaller: Some(Signaller::ClientSignalSyncExt),
    server_wait: ServerWait::IsRefused,
    ..reusable::KIND
};

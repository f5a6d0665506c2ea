//! What keeps a daemon from starting.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use hiercode_catalog::BadUrl;
use hiercode_topology::UnknownNode;

/// Why a daemon cannot start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// There is no admin key, and the address is not a loopback one.
    #[error(
        "a server without keys is open to anyone, so it will not listen on {0}\n\
         Set HIERCODE_ACCESS_KEY and HIERCODE_SECRET_KEY, or listen on 127.0.0.1."
    )]
    OpenBeyondLoopback(SocketAddr),
    /// There is no admin key, but the store has been used with keys.
    #[error(
        "this store has access keys, so it will not be served without the admin key\n\
         Set HIERCODE_ACCESS_KEY and HIERCODE_SECRET_KEY."
    )]
    OpenDespiteKeys,
    /// A certificate or its key cannot be used.
    #[error("cannot use {} for TLS: {reason}", path.display())]
    Tls {
        /// The file at fault.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// The URL of the catalog is malformed.
    #[error("cannot use the catalog's URL: {0}")]
    CatalogUrl(#[from] BadUrl),
    /// The topology has no node of the daemon's name.
    #[error(transparent)]
    UnknownNode(#[from] UnknownNode),
    /// The topology does not say where the daemon's node is reached.
    #[error(
        "node {0} has no address\n\
         In a cluster each [[node]] needs one, such as address = \"10.0.0.1:9000\"."
    )]
    NoAddress(String),
    /// The node's address does not resolve, is taken, or is not this machine's.
    #[error(
        "cannot listen on {address}, the address of node {node}: {cause}\n\
         Check that this is the node's machine and that its daemon is not running already. \
         Behind NAT, give --listen 0.0.0.0 with the same port."
    )]
    BindNode {
        /// The node's name.
        node: String,
        /// Its address, as the topology gives it.
        address: String,
        /// What went wrong.
        cause: io::Error,
    },
    /// The address is taken, or is not this machine's.
    #[error("cannot listen on {0}: {1}\nChoose another address with --listen.")]
    Bind(SocketAddr, io::Error),
    /// The process cannot watch for the signals that stop it.
    #[error(transparent)]
    Signals(io::Error),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] hiercode_store::Error),
}

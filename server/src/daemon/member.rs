//! A daemon's place in a cluster: its node, and where the other daemons reach it.

use std::io;
use std::net::SocketAddr;

use hiercode_topology::Topology;

use crate::listener::{Listener, resolve};
use crate::peers::NodePorts;
use crate::{Config, StartError};

/// A node that a daemon of its own can run: one that has an address.
pub struct Member {
    pub(super) node: String,
    address: String,
}

impl Member {
    /// The node of `topology` that is called `name`.
    pub fn find(topology: &Topology, name: &str) -> Result<Self, StartError> {
        let node = topology.node(topology.find(name)?);
        let address = node.address();
        let address = address.ok_or_else(|| StartError::NoAddress(node.name().to_owned()))?;
        Ok(Self {
            node: node.name().to_owned(),
            address: address.to_owned(),
        })
    }

    pub(super) fn address(&self) -> Result<SocketAddr, StartError> {
        resolve(&self.address)
            .ok_or_else(|| self.cannot_listen(io::Error::other("its name does not resolve")))
    }

    /// Binds the S3 server's socket and answers peers on it too. If the node's address does not
    /// lead there, peers get a second socket.
    pub(super) fn listen_for_all(
        &self,
        ports: &mut NodePorts,
        config: Config,
    ) -> Result<Listener, StartError> {
        let is_shared = self.is_reached_at(config.address);
        let mut listener = Listener::bind(config).map_err(|error| match error {
            StartError::Bind(_, cause) if is_shared => self.cannot_listen(cause),
            other => other,
        })?;
        ports.share(&mut listener);
        if !is_shared {
            self.listen_for_peers(ports, None)?;
        }
        Ok(listener)
    }

    /// Binds a socket for peers only: at `listen` if they reach that, else at the node's address.
    pub(super) fn listen_for_peers(
        &self,
        ports: &mut NodePorts,
        listen: Option<SocketAddr>,
    ) -> Result<(), StartError> {
        let address = match listen.filter(|&listen| self.is_reached_at(listen)) {
            Some(listen) => listen,
            None => self.address()?,
        };
        ports
            .bind(address)
            .map_err(|cause| self.cannot_listen(cause))
    }

    /// Whether a socket at `listen` gets what is sent to the node's address. For a wildcard only
    /// the port counts, since behind NAT the node's address is not one of this machine's.
    fn is_reached_at(&self, listen: SocketAddr) -> bool {
        let has_same_port = self.address.ends_with(&format!(":{}", listen.port()));
        (listen.ip().is_unspecified() && has_same_port) || resolve(&self.address) == Some(listen)
    }

    fn cannot_listen(&self, cause: io::Error) -> StartError {
        StartError::BindNode {
            node: self.node.clone(),
            address: self.address.clone(),
            cause,
        }
    }
}

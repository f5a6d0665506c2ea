//! The client against real sockets.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use futures::future::join_all;
use hiercode_store::Transport;
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio_rustls::{TlsAcceptor, TlsConnector};
use tokio_util::task::AbortOnDropHandle;

use super::{ECHO, MIB, Oracle, REFUSE, message};
use crate::peers::conversation::{authenticate, converse};
use crate::peers::{ClusterSecret, PeerClient};

static SECRET: LazyLock<ClusterSecret> =
    LazyLock::new(|| ClusterSecret::new("the secret of these tests").unwrap());

struct Daemon {
    address: String,
    /// In the order in which they came.
    connections: Arc<Mutex<Vec<JoinHandle<()>>>>,
    _accepting: AbortOnDropHandle<()>,
}

impl Daemon {
    async fn start(secret: &ClusterSecret) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let connections = Arc::<Mutex<Vec<_>>>::default();
        let (acceptor, accepted) = (secret.acceptor.clone(), connections.clone());
        let accepting = tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                if let Ok(secured) = authenticate(socket, &acceptor).await {
                    (accepted.lock()).push(tokio::spawn(converse(secured, Oracle::new())));
                }
            }
        });
        Self {
            address,
            connections,
            _accepting: AbortOnDropHandle::new(accepting),
        }
    }

    async fn echo(&self, client: &PeerClient, is_urgent: bool, length: usize) {
        let message = message(ECHO, length);
        let answer = match is_urgent {
            true => client.send_urgently(&self.address, message.clone()).await,
            false => client.send(&self.address, message.clone()).await,
        };
        assert!(answer.unwrap() == message);
    }

    fn count_connections(&self) -> usize {
        self.connections.lock().len()
    }
}

/// As the first release has it, with no offer of HTTP/2.
fn earlier(secret: &ClusterSecret) -> ClusterSecret {
    let mut server = (**secret.acceptor.config()).clone();
    let mut client = (**secret.connector.config()).clone();
    server.alpn_protocols.clear();
    client.alpn_protocols.clear();
    ClusterSecret {
        acceptor: TlsAcceptor::from(Arc::new(server)),
        connector: TlsConnector::from(Arc::new(client)),
    }
}

#[tokio::test]
async fn all_messages_share_two_connections_which_are_replaced_when_they_end() {
    let (daemon, client) = (Daemon::start(&SECRET).await, PeerClient::new(&SECRET));
    for (is_urgent, connections) in [(true, 1), (false, 2)] {
        join_all((1..50).map(|length| daemon.echo(&client, is_urgent, length))).await;
        assert_eq!(daemon.count_connections(), connections);
    }
    let empty = client.send(&daemon.address, Bytes::new()).await;
    assert_eq!(empty.unwrap(), "");

    daemon.connections.lock()[1].abort();
    join_all((1..50).map(|length| daemon.echo(&client, false, length))).await;
    assert_eq!(daemon.count_connections(), 3);

    // The urgent one takes the other with it.
    daemon.connections.lock()[0].abort();
    daemon.echo(&client, true, 1).await;
    daemon.echo(&client, false, 3 * MIB + 1).await;
    assert_eq!(daemon.count_connections(), 5);
}

#[tokio::test]
async fn the_first_release_is_understood_in_both_roles_and_refusals_give_their_reason() {
    let (earlier, current) = (&earlier(&SECRET), &*SECRET);
    for (asking, answering) in [(current, earlier), (earlier, current), (current, current)] {
        let (daemon, client) = (Daemon::start(answering).await, PeerClient::new(asking));
        join_all((1..4).map(|length| daemon.echo(&client, true, length))).await;
        let refusal = client.send(&daemon.address, message(REFUSE, 1)).await;
        assert!(refusal.unwrap_err().to_string().ends_with(": not yet"));
    }
}

#[tokio::test]
async fn another_secret_is_named() {
    let daemon = Daemon::start(&SECRET).await;
    let client = PeerClient::new(&ClusterSecret::new("that of another cluster").unwrap());
    let error = client.send(&daemon.address, Bytes::new()).await;
    assert!(error.unwrap_err().to_string().contains("another HIERCODE_"));
}

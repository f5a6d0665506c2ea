//! Addresses a replica's messages, and turns away those that are meant for another.

use std::sync::Arc;

use hiercode_catalog::Follower;

use crate::message::{Address, Answer, Letter, Message, Standing, encode};
use crate::records::{Identity, MemberId};
use crate::setup::{Courier, Lane};

pub struct Post {
    pub courier: Arc<dyn Courier>,
    pub identity: Identity,
    pub follower: Follower,
}

impl Post {
    pub fn own_address(&self) -> Address {
        Address {
            store: self.follower.store().or(self.identity.store),
            ..Address::from(&self.identity)
        }
    }

    /// Whether an address belongs to the same log as this replica.
    pub fn is_of_this_log(&self, address: &Address) -> bool {
        let own = self.own_address();
        let stores = own.store.zip(address.store);
        own.lineage == address.lineage && stores.is_none_or(|(own, other)| own == other)
    }

    pub fn accepts(&self, address: &Address) -> bool {
        address.member == self.identity.member && self.is_of_this_log(address)
    }

    pub async fn send(&self, to: &MemberId, message: Message) -> Result<Answer, String> {
        let lane = match message {
            Message::Piece { .. } => Lane::Bulk,
            _ => Lane::Urgent,
        };
        let address = Address {
            member: to.clone(),
            ..self.own_address()
        };
        let letter = Letter::To(address, Box::new(message));
        exchange(&*self.courier, &to.node, &letter, lane).await
    }
}

pub async fn greet(courier: &dyn Courier, node: &str) -> Option<Standing> {
    match exchange(courier, node, &Letter::Greeting, Lane::Urgent).await {
        Ok(Answer::Standing(standing)) => Some(*standing),
        _ => None,
    }
}

async fn exchange(
    courier: &dyn Courier,
    node: &str,
    letter: &Letter,
    lane: Lane,
) -> Result<Answer, String> {
    let answer = courier.send(node, encode(letter), lane).await?;
    match postcard::from_bytes(&answer).map_err(|error| error.to_string())? {
        Answer::Refused(reason) => Err(reason),
        answer => Ok(answer),
    }
}

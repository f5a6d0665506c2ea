//! What a new generation of a stripe is made of.

use hiercode_catalog::{Segment, Stripe};
use hiercode_drive::StripeId;
use hiercode_topology::{NodeId, Shape};

use crate::coding::Coding;
use crate::counters::Purpose;
use crate::error::{Cause, Result};

/// A segment, and the stripe that it is in now.
pub type Member<'a> = (&'a Stripe, &'a Segment);

pub fn members(stripe: &Stripe) -> impl Iterator<Item = Member<'_>> {
    stripe.segments.iter().map(move |segment| (stripe, segment))
}

/// The members' homes, as `coding` numbers them.
pub fn homes_in(coding: &Coding, members: &[Member<'_>]) -> Result<Vec<NodeId>> {
    let find = |(_, segment): &Member<'_>| coding.topology().find(&segment.home_name).ok();
    let homes: Option<_> = members.iter().map(find).collect();
    Ok(homes.ok_or(Cause::Moved)?)
}

/// A new generation of a stripe, in the current topology.
pub struct Recipe<'a> {
    pub id: StripeId,
    pub shape: Option<Shape>,
    pub members: Vec<Member<'a>>,
    /// Its parity is the sum of these stripes' parity…
    pub bases: Vec<&'a Stripe>,
    /// …and of these segments' shares.
    pub toggled: Vec<Member<'a>>,
    pub purpose: Purpose,
}

impl<'a> Recipe<'a> {
    /// The first of `stripes` takes in the others, and `more`. Only the parity of those that have
    /// the shape already is of use.
    pub fn joining(stripes: &'a [Stripe], more: Vec<Member<'a>>, shape: Option<Shape>) -> Self {
        let (bases, others): (Vec<_>, Vec<_>) = stripes.iter().partition(|it| it.shape == shape);
        let toggled = Vec::from_iter(others.into_iter().flat_map(members).chain(more.clone()));
        Self {
            id: stripes[0].id,
            shape,
            members: stripes.iter().flat_map(members).chain(more).collect(),
            bases,
            purpose: if toggled.is_empty() {
                Purpose::Fold
            } else {
                Purpose::Reshape
            },
            toggled,
        }
    }
}

//! Turns throws of dice into commands that mostly fit the catalog as it is, and often do not.

use hiercode_catalog::{
    AccessKey, BodyId, Bookmark, Checkpoint, Command, Condition, Damage, Destination, DriveRecord,
    DriveStage, Error, Extent, NewBody, NewStripe, Object, Part, Session, Stripe, Tables, Upload,
};
use hiercode_drive::{Attempt, Blocks, DriveId, Owner, StripeId, Tick, TopologyVersion};

use crate::support::*;

/// The first throw picks the kind of command, and the others its details.
pub type Dice = [u8; 5];

/// How many kinds of command it makes: all but the four of a rebuild.
pub const KINDS: usize = 35;
const ALL: usize = usize::MAX;

/// The command with this number in a list. Its new ids follow from the number.
pub fn command(tables: Tables<'_>, number: u64, dice: Dice) -> Result<Command, Error> {
    let writer = Writer {
        tables,
        id: 10 * (number + 1),
        dice,
    };
    match dice[0] % 48 {
        kind @ 0..24 => writer.of_a_client(kind),
        kind @ 24..36 => writer.of_upkeep(kind - 24),
        kind => writer.of_a_daemon(kind - 36),
    }
}

struct Writer<'a> {
    tables: Tables<'a>,
    /// The first of ten unused ids.
    id: u64,
    dice: Dice,
}

impl Writer<'_> {
    fn pick<T: Clone>(&self, die: usize, choices: &[T]) -> Option<T> {
        choices.iter().cycle().nth(self.dice[die].into()).cloned()
    }

    /// Now and then a command comes too late, or is meant for something that is gone.
    fn is_astray(&self) -> bool {
        self.dice[4].is_multiple_of(7)
    }

    fn bucket(&self) -> String {
        if self.dice[4].is_multiple_of(5) {
            "other"
        } else {
            "b"
        }
        .into()
    }

    fn key(&self, die: usize) -> String {
        format!("k{}", self.dice[die] % 4)
    }

    fn condition(&self, die: usize) -> Condition {
        match self.dice[die] / 4 % 6 {
            0 => Condition::Absent,
            1 => Condition::Present,
            2 => Condition::Etag(object(100).metadata.etag),
            _ => Condition::Always,
        }
    }

    fn latest_topology(&self) -> Result<TopologyVersion, Error> {
        Ok(self
            .tables
            .topologies()?
            .last()
            .map_or(V1, |(version, _)| *version))
    }

    fn session(&self) -> Result<Session, Error> {
        Ok(Session(
            self.tables.head()?.last_session - u64::from(self.is_astray()),
        ))
    }

    /// Makes a stripe look as if it had just been written.
    fn written(&self, stripe: Stripe) -> Result<NewStripe, Error> {
        Ok(NewStripe {
            attempt: Attempt(self.session()?.first_id() + self.id),
            stripe: Stripe {
                topology: self.latest_topology()?,
                ..stripe
            },
        })
    }

    fn of_a_client(&self, kind: u8) -> Result<Command, Error> {
        let (bucket, key) = (self.bucket(), self.key(1));
        let uploads = self.tables.uploads_before(u64::MAX, ALL)?;
        let under_way = self.pick(1, &uploads).unwrap_or(upload(1, "gone"));
        Ok(match kind {
            0 => create_bucket(&bucket),
            1 => Command::DeleteBucket("other".into()),
            2 => Command::PutAccessKey(AccessKey {
                id: key,
                secret: self.id.to_string(),
                grants: Default::default(),
                created_ms: self.id,
            }),
            3 => Command::DeleteAccessKey(key),
            4 => {
                let as_read = self.tables.object(&bucket, &key)?.unwrap_or(object(1));
                let new = Object {
                    modified_ms: self.id,
                    ..as_read.clone()
                };
                Command::UpdateObject {
                    bucket,
                    key,
                    as_read,
                    new,
                }
            }
            5..8 => {
                let keys = [1, 2, 3]
                    .map(|die| (self.key(die), self.condition(die)))
                    .into();
                Command::DeleteObjects { bucket, keys }
            }
            8..11 => Command::CreateUpload(Upload {
                bucket,
                ..upload(self.id, &key)
            }),
            11..13 => {
                let mut parts = self
                    .tables
                    .parts(under_way.id, (self.dice[2] % 3).into(), ALL)?;
                parts.extend(self.is_astray().then(|| part(9, 1)));
                Command::CompleteUpload {
                    bucket: under_way.bucket,
                    key: under_way.key,
                    upload: under_way.id,
                    object: Object { parts, ..object(1) },
                    condition: self.condition(3),
                }
            }
            13 => Command::AbortUpload {
                bucket: under_way.bucket,
                key: under_way.key,
                upload: under_way.id,
            },
            _ => Command::PutBodies {
                shared: vec![self.written(stripe(self.id, &[0, 1]))?],
                bodies: [1, 2, 3]
                    .map(|die| self.body(die, &under_way))
                    .into_iter()
                    .collect::<Result<_, _>>()?,
            },
        })
    }

    /// It begins in the shared stripe, and the third goes on in one of its own.
    fn body(&self, die: usize, under_way: &Upload) -> Result<NewBody, Error> {
        let id = self.id + die as u64;
        let part = Part {
            body: BodyId(id),
            ..part(u32::from(self.dice[die] % 3) + 1, 100)
        };
        let mut new = body(&self.bucket(), &self.key(die), 0);
        new.destination = if self.dice[die] > 160 {
            (new.bucket, new.key) = (under_way.bucket.clone(), under_way.key.clone());
            Destination::Part(under_way.id, part)
        } else {
            Destination::Object(
                Object {
                    parts: vec![part],
                    ..object(100)
                },
                self.condition(die),
            )
        };
        new.extents.push(Extent {
            segment_offset: 100 * die as u32,
            ..extent(id, 0, 10 * self.id + id % 2, 100)
        });
        if die == 3 {
            new.stripes.push(self.written(stripe(id, &[2]))?);
            new.extents.push(extent(id, 100, 10 * id + 2, 300));
        }
        Ok(new)
    }

    fn of_upkeep(&self, kind: u8) -> Result<Command, Error> {
        let (tables, head) = (self.tables, self.tables.head()?);
        let stripes = tables.stripes_after(StripeId(0), ALL)?;
        let chosen = self.pick(1, &stripes).unwrap_or(stripe(1, &[0]));
        let margin = i64::from(self.dice[2] % 3) - 1;
        let damage = vec![Damage {
            stripe: chosen.id,
            bad: Vec::from_iter(
                chosen
                    .addresses()
                    .take(1)
                    .map(|at| (at, Blocks::one(self.dice[3] as u32 % 2))),
            ),
            margin,
        }];
        Ok(match kind {
            0 | 1 => self.switch(chosen)?,
            2 | 3 => self.compact(&chosen)?,
            4 => Command::MarkDamage(damage),
            5 => Command::MarkLosses(damage),
            6 => Command::ForgetRetiredDrives(Vec::from_iter(
                stripes.iter().map(|stripe| (stripe.id, margin)),
            )),
            7 => {
                let mut bodies = tables.dead_bodies(BodyId(0), self.dice[2].into())?;
                bodies.push(BodyId(self.id - 9));
                Command::ReapBodies(bodies)
            }
            8 => Command::RetireChunks(stripe(self.id, &[0, 1]).addresses().collect()),
            9 => Command::ForgetGarbage(vec![(DriveId((self.dice[1] % 4).into()), head.tick)]),
            10 => {
                let until = Tick(head.last_frame.0 / 2);
                let stripes = vec![self.written(Stripe {
                    last_frame: Some(until),
                    ..stripe(self.id, &[1])
                })?];
                Command::SaveJournal { stripes, until }
            }
            _ => Command::ContinueCheckpoint(Checkpoint::after(head.last_frame)),
        })
    }

    /// Repairs a stripe under a new id, and drops some of its segments, which may still be in use.
    fn switch(&self, old: Stripe) -> Result<Command, Error> {
        let segments = Vec::from_iter(old.segments.iter().skip((self.dice[2] % 3).into()).cloned());
        let new = Stripe {
            segments,
            last_frame: old.last_frame,
            ..stripe(self.id, &[0])
        };
        Ok(Command::SwitchStripes {
            old: vec![(old.id, Tick(old.revision.0 + u64::from(self.dice[3] < 32)))],
            new: Vec::from_iter(
                Some(self.written(new)?).filter(|new| !new.stripe.segments.is_empty()),
            ),
        })
    }

    /// Moves the extents of a segment to another home, some of them only in part.
    fn compact(&self, stripe_to_empty: &Stripe) -> Result<Command, Error> {
        let (from, home) = (stripe_to_empty.segments[0].id, self.dice[2] % 3);
        let new = stripe(self.id, &[home.into()]);
        let moved = |old: Extent| Extent {
            segment: new.segments[0].id,
            bytes: old.bytes.min(u32::from(self.dice[3]) + 1),
            ..old
        };
        let extents = self.tables.extents_in(from)?.into_iter();
        Ok(Command::MoveExtents {
            moves: extents.map(|old| (from, moved(old))).collect(),
            stripes: vec![self.written(new)?],
        })
    }

    fn of_a_daemon(&self, kind: u8) -> Result<Command, Error> {
        let (tables, session, job) = (self.tables, self.session()?, self.key(1));
        let (latest, attempt) = (
            self.latest_topology()?,
            Attempt(session.first_id() + self.id),
        );
        let drives = Vec::from_iter(self.pick(1, &tables.drives()?));
        Ok(match (kind, self.dice[3] % 2) {
            (0, 0) => Command::ReadHead,
            (0, _) => Command::StartTopologies("another".into()),
            (1, _) => Command::ApplyTopology {
                current: TopologyVersion(latest.0 - u64::from(self.is_astray())),
                version: TopologyVersion(latest.0 + 1),
                text: self.id.to_string(),
                drives: Vec::from_iter(drives.into_iter().map(|drive| {
                    let unlisted = DriveRecord {
                        stage: DriveStage::Draining,
                        unlisted_folder: Some("gone".into()),
                        ..drive.clone()
                    };
                    (drive, unlisted)
                })),
            },
            (2, _) => Command::ForgetTopology {
                layout_tick: tables.head()?.layout_tick,
                version: TopologyVersion(latest.0 - 1),
                retired: drives,
            },
            (4, 0) => Command::ReplaceDrive {
                old: drives.first().map(|old| old.id),
                new: drive(
                    6 + self.id,
                    drives.first().map_or(0, |old| old.slot),
                    DriveStage::Active,
                ),
            },
            (3 | 4, _) => {
                let (id, slot) = (self.dice[1] % 6, self.dice[2] % 3);
                Command::AddDrives(vec![drive(id.into(), slot.into(), DriveStage::Active)])
            }
            (5, 0) => Command::AdvanceDrives(drives, DriveStage::Healing),
            (5, _) => Command::EndEmptying {
                drives,
                checked: Tick::default(),
            },
            (6, _) => Command::StartSession {
                daemon: "first".into(),
                nonce: 1,
            },
            (7, _) => Command::ProlongOwner(Owner {
                session: session.0,
                nonce: 1,
            }),
            (8, 0) => Command::Heartbeat(attempt),
            (8, _) => Command::CloseAttemptsBefore(attempt),
            (9, _) => Command::TakeLease { job, session },
            (10, _) => Command::TakeLapsedLease {
                seen: tables.lease(&self.key(2))?,
                job,
                session,
            },
            _ => Command::SetBookmarks(vec![(Bookmark::ScrubReached, self.id)]),
        })
    }
}

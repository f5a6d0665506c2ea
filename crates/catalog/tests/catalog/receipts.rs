use hiercode_catalog::{Command, Error, Outcome, Refusal, Session};
use hiercode_drive::Attempt;

use crate::support::*;

on_both_backends!(
    a_command_gets_its_first_outcome_by_any_way,
    a_receipt_lasts_until_its_attempt_is_closed,
);

fn attempt(serial: u64) -> Option<Attempt> {
    Some(Attempt(Session(1).first_id() + serial))
}

async fn a_command_gets_its_first_outcome_by_any_way(database: Database) {
    let ways = [database.in_use().await, database.open().await];
    for way in &ways {
        let created = way.apply_once(attempt(1), create_bucket("new")).await;
        assert!(matches!(created, Ok(Outcome::Done(()))), "{created:?}");
    }
    for way in &ways {
        let refused = way.apply_once(attempt(2), create_bucket("new")).await;
        assert!(matches!(
            refused,
            Err(Error::Refused(Refusal::BucketExists(_)))
        ));
        let each = way
            .apply_once(attempt(3), put_object("later", "k", 1))
            .await;
        let each: Vec<Result<(), Error>> = each.unwrap().try_into().unwrap();
        assert!(matches!(
            each[..],
            [Err(Error::Refused(Refusal::NoSuchBucket(_)))]
        ));
        // Either would succeed from now on.
        let _ = way.apply(Command::DeleteBucket("new".into())).await;
        let _ = way.apply(create_bucket("later")).await;
    }
    assert_eq!(bucket_names(&ways[0]).await, ["b", "later"]);
    assert_eq!(totals(&ways[0]).await.objects, 0);
}

async fn a_receipt_lasts_until_its_attempt_is_closed(database: Database) {
    let catalog = database.in_use().await;
    let put = async |serial| (catalog.apply_once(attempt(serial), put_object("b", "k", 1))).await;
    let is_in_doubt = async |serial| !put(serial).await.unwrap_err().has_changed_nothing();
    for serial in 1..=3 {
        put(serial).await.unwrap();
    }
    let heartbeat = Command::Heartbeat(attempt(2).unwrap());
    apply(&catalog, [delete(["k"]), heartbeat]).await;
    assert_eq!(database.rows_of("receipts").await.len(), 2);
    assert!(is_in_doubt(1).await);
    put(2).await.unwrap();

    database.script("UPDATE receipts SET checksum = 0").await;
    assert!(is_in_doubt(2).await);

    start_session(&catalog, "first").await;
    assert_eq!(database.rows_of("receipts").await.len(), 0);
    assert!(is_in_doubt(3).await);
    assert_eq!(totals(&catalog).await.objects, 0);
}

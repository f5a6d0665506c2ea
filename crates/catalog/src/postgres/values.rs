//! Converts between the catalog's few kinds of value and the types that PostgreSQL infers.

use bytes::BytesMut;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};

use crate::error::Result;
use crate::{Row, Value};

#[derive(Debug)]
pub struct Parameter(Value<'static>);

impl From<&Value<'_>> for Parameter {
    fn from(value: &Value<'_>) -> Self {
        Self(match value {
            Value::Null => Value::Null,
            Value::Integer(number) => Value::Integer(*number),
            Value::Text(text) => Value::Text(text.to_string().into()),
            Value::Bytes(bytes) => Value::Bytes(bytes.to_vec().into()),
        })
    }
}

impl ToSql for Parameter {
    fn to_sql(
        &self,
        wanted: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match (&self.0, wanted) {
            (Value::Null, _) => Ok(IsNull::Yes),
            (Value::Integer(number), &Type::INT4) => i32::try_from(*number)?.to_sql(wanted, out),
            (Value::Integer(number), _) => number.to_sql_checked(wanted, out),
            (Value::Text(text), _) => text.to_sql_checked(wanted, out),
            (Value::Bytes(bytes), _) => bytes.to_sql_checked(wanted, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

pub fn read_rows(rows: &[tokio_postgres::Row]) -> Result<Vec<Row>> {
    rows.iter().map(read_row).collect()
}

fn read_row(row: &tokio_postgres::Row) -> Result<Row> {
    let read = |(index, column): (usize, &tokio_postgres::Column)| {
        let value = match *column.type_() {
            Type::INT4 => (row.try_get::<_, Option<i32>>(index)?.map(i64::from)).map(Value::from),
            Type::INT8 => row.try_get::<_, Option<i64>>(index)?.map(Value::from),
            Type::BYTEA => {
                (row.try_get::<_, Option<Vec<u8>>>(index)?).map(|bytes| Value::Bytes(bytes.into()))
            }
            _ => (row.try_get::<_, Option<String>>(index)?).map(|text| Value::Text(text.into())),
        };
        Ok(value.unwrap_or(Value::Null))
    };
    let columns = row.columns().iter().enumerate();
    columns.map(read).collect::<Result<_>>().map(Row)
}

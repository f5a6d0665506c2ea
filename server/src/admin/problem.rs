//! How a route under `/_hiercode/` fails.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use s3s::S3Error;
use serde::{Deserialize, Serialize};

use crate::errors;

const BAD_INPUT: &str = "InvalidArgument";

/// The JSON body of an error from a route under `/_hiercode/`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Problem {
    /// A code for programs, such as `AccessDenied`.
    pub error: String,
    /// A sentence for people.
    pub message: String,
    #[serde(skip)]
    status: StatusCode,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, code: &str, message: impl ToString) -> Self {
        Self {
            error: code.to_owned(),
            message: message.to_string(),
            status,
        }
    }

    /// Whether the request must be mended. This also holds in a job's answer, which has no status.
    pub fn is_bad_input(&self) -> bool {
        self.error == BAD_INPUT
    }

    pub(crate) fn bad_input(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, BAD_INPUT, message)
    }
}

impl From<S3Error> for Problem {
    fn from(error: S3Error) -> Self {
        let status = error
            .status_code()
            .unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let code = error.code().as_str();
        Self::new(status, code, error.message().unwrap_or(code))
    }
}

impl From<hiercode_store::Error> for Problem {
    fn from(error: hiercode_store::Error) -> Self {
        errors::from_store(error).into()
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, Json(self)).into_response()
    }
}

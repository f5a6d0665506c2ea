//! The hiercode HTTP server: S3, administration and traffic between nodes.

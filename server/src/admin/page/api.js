// Calls the routes under /_hiercode/, with AWS Signature Version 4 once a key is given.

const TIMEOUT_MS = 60_000;
const encoder = new TextEncoder();

// The secret is held as a key that scripts can sign with but not read back.
let credentials = null;

/** An answer in which the server says no. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasKey = () => credentials !== null;

export async function useKey(accessKey, secretKey) {
  credentials = { accessKey, secret: await hmacKey(encoder.encode(`AWS4${secretKey}`)) };
}

export function forgetKey() {
  credentials = null;
}

/** `query` must list its names in alphabetical order, as a signature does. */
export const get = (route, query = {}) => call("GET", route, query);

export const post = (route, document) => call("POST", route, {}, JSON.stringify(document));

async function call(method, route, query, body) {
  const path = `/_hiercode/${route}`;
  const search = Object.entries(query)
    .map((pair) => pair.map(escape).join("="))
    .join("&");
  const response = await fetch(search ? `${path}?${search}` : path, {
    method,
    body,
    headers: credentials ? await sign(credentials, method, path, search, body ?? "") : {},
    cache: "no-store",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response.json();
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.message ?? `The server answered ${response.status}.`);
}

async function sign({ accessKey, secret }, method, path, search, body) {
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  const scope = `${time.slice(0, 8)}/us-east-1/s3/aws4_request`;
  const bodyHash = await sha256(body);
  const headers = { "x-amz-content-sha256": bodyHash, "x-amz-date": time };
  const signed = Object.entries({ host: location.host, ...headers });
  const names = signed.map(([name]) => name).join(";");
  const lines = signed.map(([name, value]) => `${name}:${value}\n`).join("");
  const request = [method, path, search, lines, names, bodyHash].join("\n");

  let key = secret;
  for (const part of scope.split("/")) key = await hmacKey(await hmac(key, part));
  const text = ["AWS4-HMAC-SHA256", time, scope, await sha256(request)].join("\n");
  const signature = hex(await hmac(key, text));
  const fields = `Credential=${accessKey}/${scope}, SignedHeaders=${names}, Signature=${signature}`;
  return { ...headers, authorization: `AWS4-HMAC-SHA256 ${fields}` };
}

function escape(text) {
  const percent = (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(text).replace(/[!'()*]/g, percent);
}

const hmacKey = (bytes) =>
  crypto.subtle.importKey("raw", bytes, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);

const hmac = (key, text) => crypto.subtle.sign("HMAC", key, encoder.encode(text));

const sha256 = async (text) => hex(await crypto.subtle.digest("SHA-256", encoder.encode(text)));

const hex = (buffer) =>
  Array.from(new Uint8Array(buffer), (byte) => byte.toString(16).padStart(2, "0")).join("");

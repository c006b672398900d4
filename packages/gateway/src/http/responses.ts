// Answers over HTTP, in the forms that etcd gives them.
import type { OutgoingHttpHeaders } from 'node:http';
import { causeHeader } from '../calls/wire-call.js';
import type { EtcdError } from '../errors.js';
import type { HttpResponse } from '../net/protocols.js';
import { Status } from '../status.js';

export const JSON_TYPE = 'application/json';
const TEXT_TYPE = 'text/plain; charset=utf-8';

const HTTP_STATUSES: Readonly<Record<Status, number>> = {
  [Status.OK]: 200,
  [Status.Canceled]: 499,
  [Status.Unknown]: 500,
  [Status.InvalidArgument]: 400,
  [Status.DeadlineExceeded]: 504,
  [Status.NotFound]: 404,
  [Status.PermissionDenied]: 403,
  [Status.ResourceExhausted]: 429,
  [Status.FailedPrecondition]: 400,
  [Status.OutOfRange]: 400,
  [Status.Unimplemented]: 501,
  [Status.Internal]: 500,
  [Status.Unavailable]: 503,
  [Status.Unauthenticated]: 401,
};

export function setHead(response: HttpResponse, status: number, type: string, more: OutgoingHttpHeaders = {}): void {
  response.statusCode = status;
  const headers = { 'content-type': type, 'x-content-type-options': 'nosniff', ...more };
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, String(value));
}

export function send(response: HttpResponse, status: number, body: string | Uint8Array, type = TEXT_TYPE): void {
  setHead(response, status, type);
  response.end(body);
}

export function errorJson({ code, message }: EtcdError): string {
  return JSON.stringify({ code, message });
}

export function sendJsonError(response: HttpResponse, error: EtcdError, body = errorJson(error)): void {
  setHead(response, HTTP_STATUSES[error.code], JSON_TYPE, causeHeader(error));
  response.end(body);
}

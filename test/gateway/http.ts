// A bare client of etcd's JSON API, and of its pages.
import { once } from 'node:events';
import { type ClientRequest, type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { defer } from '../support/cleanup.js';
import type { Message } from './etcd-api.js';

const asText = (body: string | Message): string => (typeof body === 'string' ? body : JSON.stringify(body));

/** Leaves the request open. Not with `fetch`, which would not send every header, nor a body in parts. */
export function begin(url: string, method: string, headers: OutgoingHttpHeaders = {}): ClientRequest {
  const sent = request(url, { method, headers, agent: false }).on('error', () => {});
  defer(() => sent.destroy());
  return sent;
}

const responseTo = async (sent: ClientRequest): Promise<IncomingMessage> => (await once(sent, 'response'))[0];

export async function page(url: string, headers?: OutgoingHttpHeaders, method = 'GET') {
  const response = await responseTo(begin(url, method, headers).end());
  return { status: response.statusCode, text: await text(response) };
}

export async function post(url: string, path: string, body: string | Message = {}, headers?: OutgoingHttpHeaders) {
  const response = await responseTo(begin(`${url}/v3/${path}`, 'POST', headers).end(asText(body)));
  return { status: response.statusCode, body: JSON.parse(await text(response)) as Message };
}

/** Gives the function that reads the stream's next line, which is undefined at its end. */
export function linesOf(sent: ClientRequest): () => Promise<Message | undefined> {
  const lines = responseTo(sent).then((input) =>
    createInterface({ input })
      .on('error', () => {})
      [Symbol.asyncIterator](),
  );
  lines.catch(() => {});
  return async () => {
    const { value } = await (await lines).next();
    return value && JSON.parse(value);
  };
}

export function postStream(url: string, path: string, body: string | Message, headers?: OutgoingHttpHeaders) {
  return linesOf(begin(`${url}/v3/${path}`, 'POST', headers).end(asText(body)));
}

/** `series` is a metric's name, with its labels if it has any. */
export async function metricOf(url: string, series: string): Promise<number> {
  const lines = (await page(`${url}/metrics`)).text.split('\n');
  return Number(lines.find((line) => line.startsWith(`${series} `))?.split(' ')[1]);
}

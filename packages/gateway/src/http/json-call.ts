// A call of the JSON API. Each response of a stream is one line, and one chunk, since some clients count on either.
import type { Writable } from 'node:stream';
import { type Metadata, metadataOf, type WireCall } from '../calls/wire-call.js';
import type { EtcdError } from '../errors.js';
import type { Peer } from '../net/peer.js';
import type { HttpRequest, HttpResponse } from '../net/protocols.js';
import { JsonSplitter } from './json-splitter.js';
import { errorJson, JSON_TYPE, send, sendJsonError, setHead } from './responses.js';

const [RESULT_START, RESULT_END] = [Buffer.from('{"result":'), Buffer.from('}\n')];

export class JsonCall implements WireCall {
  readonly format = 'json';
  readonly metadata: Metadata;
  readonly splitter: JsonSplitter;

  constructor(
    readonly body: HttpRequest,
    private readonly response: HttpResponse,
    peer: Peer,
    private readonly options: { readonly isStream: boolean; readonly jsonBytes: number },
  ) {
    this.metadata = metadataOf(body.headers, peer, 'grpc-metadata-');
    this.splitter = new JsonSplitter(options.jsonBytes, options.isStream);
  }

  onClose(listener: () => void): void {
    // A response that waits behind another on its connection does not close with that connection.
    const emitters = [this.response, 'stream' in this.body ? this.body.stream : this.body.socket];
    const close = (): void => {
      for (const emitter of emitters) emitter.off('close', close);
      listener();
    };
    for (const emitter of emitters) emitter.on('close', close);
  }

  answer(message: Uint8Array): void {
    send(this.response, 200, message, JSON_TYPE);
  }

  write(message: Uint8Array, onTaken: () => void): void {
    const writable: Pick<Writable, 'write'> = this.response;
    if (!this.response.headersSent) setHead(this.response, 200, JSON_TYPE);
    writable.write(Buffer.concat([RESULT_START, message, RESULT_END]), () => onTaken());
  }

  end(error?: EtcdError): void {
    const { response, options } = this;
    this.body.resume();
    if (!error) return void response.end();
    const text = options.isStream ? `{"error":${errorJson(error)}}\n` : errorJson(error);
    if (response.headersSent) response.end(text);
    else sendJsonError(response, error, text);
  }
}

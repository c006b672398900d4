import { utf8 } from '../encoding/bytes.js';

const domain = (name: string): Uint8Array => utf8(`strongkv/1/${name}\0`);

/** Whatever is signed or hashed starts with one of these, so that no signature or hash fits a second purpose. */
export const DOMAINS = {
  genesis: domain('genesis'),
  header: domain('header'),
  body: domain('body'),
  ENDORSE: domain('endorse'),
  COUNTERSIGN: domain('countersign'),
  DECIDE: domain('decide'),
  COMMIT: domain('commit'),
  complaint: domain('complaint'),
  request: domain('request'),
  requestSignature: domain('request-signature'),
  watch: domain('watch'),
  watchSignature: domain('watch-signature'),
  poll: domain('poll'),
  reply: domain('reply'),
  merkleNode: domain('merkle-node'),
  replySignature: domain('reply-signature'),
  hello: domain('hello'),
  welcome: domain('welcome'),
  execution: domain('execution'),
  manifest: domain('manifest'),
  chunk: domain('chunk'),
} as const;

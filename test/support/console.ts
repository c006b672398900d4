import { toHex, utf8 } from '@strongkv/wire';

export const hex = (text: string): string => toHex(utf8(text));

/** Calls a console as its page does. A refusal is thrown, with its status in front. */
export async function callConsole(url: string, name: string, fields: object = {}) {
  const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(fields) };
  const response = await fetch(`${url}api/${name}`, request);
  if (!response.ok) throw new Error(`${response.status} ${await response.text()}`);
  return response.json();
}

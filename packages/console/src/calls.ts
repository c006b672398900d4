// What a page may ask for. The console signs each of these with its own key, which the page never sees.

import { fromHex, integerField, parseFields } from '@strongkv/wire';
import * as z from 'zod/mini';
import { ACTIONS, type Calls, LIES, LOAD_LEVELS } from './api-types.js';
import type { FaultControls } from './fault-controls.js';
import { deleteKey, getKey, historyOf, listKeys, putKey } from './keys.js';
import type { ActiveConnection } from './on-demand-connection.js';

export type Handler<Answer = unknown> = (body: unknown, active: ActiveConnection) => Promise<Answer>;
type Handlers = { readonly [Name in keyof Calls]?: Handler<Calls[Name][1]> };

const HEX = { error: 'must be pairs of hexadecimal digits' };
const isHex = (text: string): boolean => text.length % 2 === 0 && !/[^0-9a-f]/i.test(text);
const bytes = z.pipe(z.string(HEX).check(z.refine(isHex, HEX)), z.transform(fromHex));
const revision = (min: number): z.ZodMiniType<number, number> => integerField(min, Number.MAX_SAFE_INTEGER);
const id = z.string({ error: "must be a replica's id" });
const oneOf = <const Names extends readonly string[]>(names: Names): z.ZodMiniType<Names[number]> =>
  z.enum(names, { error: `must be one of ${names.join(', ')}` });

function handler<Shape extends z.core.$ZodShape, Answer>(
  shape: Shape,
  answer: (fields: z.output<z.ZodMiniObject<Shape, z.core.$strict>>, active: ActiveConnection) => Promise<Answer>,
): Handler<Answer> {
  const schema = z.strictObject(shape, { error: 'must be an object' });
  return (body, active) => answer(parseFields(schema, body, 'the call'), active);
}

export function handlersOf(controls: FaultControls | undefined): ReadonlyMap<string, Handler> {
  const handlers: Handlers = {
    live: handler({}, async (_, { monitor, load }) => ({
      ...(await monitor.survey()),
      dev: controls ? { processes: controls.supervisor.processes, load: load.view } : null,
    })),
    list: handler({ prefix: bytes, after: z.optional(bytes) }, ({ prefix, after }, { kv }) =>
      listKeys(kv, prefix, after),
    ),
    get: handler({ key: bytes }, async ({ key }, { kv }) => ({ stored: await getKey(kv, key) })),
    history: handler({ key: bytes, revision: revision(1) }, ({ key, revision }, { kv }) =>
      historyOf(kv, key, revision),
    ),
    put: handler({ key: bytes, modRevision: revision(0), value: bytes }, (edit, { kv }) =>
      putKey(kv, edit, edit.value),
    ),
    delete: handler({ key: bytes, modRevision: revision(1) }, (edit, { kv }) => deleteKey(kv, edit)),
    ...(controls && devHandlers(controls)),
  };
  return new Map<string, Handler>(Object.entries(handlers));
}

function devHandlers(controls: FaultControls): Handlers {
  return {
    control: handler({ id, action: oneOf(ACTIONS) }, ({ id, action }) => controls.control(id, action).then(() => ({}))),
    corrupt: handler({ id, lie: oneOf(LIES) }, async ({ id, lie }, { kv, load }) => {
      await controls.corrupt(kv, id, lie);
      // A liar needs something to lie about.
      if (load.view.level === 'off') load.set('light');
      return {};
    }),
    load: handler({ level: oneOf(LOAD_LEVELS) }, async ({ level }, { load }) => {
      load.set(level);
      return {};
    }),
  };
}

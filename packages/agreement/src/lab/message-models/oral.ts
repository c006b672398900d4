import type { OralMessage } from '../../algorithms/oral.js';
import type { Broadcast } from '../../protocol.js';
import { describeValue, type MessageModel, NUMBER_BYTES, otherThan } from './message-model.js';

/** Who sends what to whom is fixed in advance, so a traitor chooses only the values. */
export function oralModel<Value>(
  protocol: Broadcast<Value, OralMessage<Value>>,
  values: readonly Value[],
): MessageModel<OralMessage<Value>> {
  return {
    slots({ phase, from }) {
      const due = protocol.start(from, values[0]).send(phase);
      return (receiver) =>
        due
          .filter(({ to }) => to === receiver)
          .map(({ message }) =>
            values.map((value, valueIndex) => ({ valueIndex, make: () => ({ ...message, value }) })),
          );
    },
    tamper: (message) => ({ ...message, value: otherThan(values, message.value) }),
    describe({ path, target, value: carried }) {
      const { value, bytes } = describeValue(carried);
      const numbers = 1 + path.length + (target === undefined ? 0 : 1);
      const label = `${value} via ${path.join(',')}${target === undefined ? '' : ` for ${target}`}`;
      return { label, value, signatures: 0, bytes: bytes + NUMBER_BYTES * numbers };
    },
  };
}

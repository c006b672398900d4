import type { VectorMessage } from '../../algorithms/interactive-consistency.js';
import { type MessageModel, NUMBER_BYTES } from './message-model.js';

/** Lies in all the broadcasts of interactive consistency at once. `parts` is indexed by sender. */
export function vectorModel<Message>(parts: readonly MessageModel<Message>[]): MessageModel<VectorMessage<Message>> {
  const partOf = (sender: number): MessageModel<Message> => parts[sender] as MessageModel<Message>;
  return {
    slots(turn) {
      const overheard = parts.map(() => new Set<Message>());
      for (const { sender, message } of turn.overheard) overheard[sender]?.add(message);
      const slotsByPart = parts.map((part, sender) =>
        part.slots({ ...turn, overheard: [...(overheard[sender] ?? [])] }),
      );
      return (to) =>
        slotsByPart.flatMap((slotsFor, sender) =>
          slotsFor(to).map((slot) => slot.map((lie) => ({ ...lie, make: () => ({ sender, message: lie.make() }) }))),
        );
    },
    tamper: ({ sender, message }) => ({ sender, message: partOf(sender).tamper(message) }),
    describe({ sender, message }) {
      const description = partOf(sender).describe(message);
      return { ...description, label: `[${sender}] ${description.label}`, bytes: description.bytes + NUMBER_BYTES };
    },
  };
}

// Keys and values travel as hexadecimal, so that no byte is lost on the way.

/** A text box would change or hide these: it turns CR into LF, for one. */
const NOT_EDITABLE = /(?![\n\t])[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}\uFEFF]/u;

export function hexOfText(text: string): string {
  return Array.from(new TextEncoder().encode(text), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

/** Undefined unless the bytes come back from a text box exactly as they went in. */
export function editableText(hex: string): string | undefined {
  const bytes = Uint8Array.from({ length: hex.length / 2 }, (_, at) =>
    Number.parseInt(hex.slice(2 * at, 2 * at + 2), 16),
  );
  try {
    const text = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes);
    return NOT_EDITABLE.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}

/** A value in the editor. */
export interface Draft {
  readonly mode: 'text' | 'hex';
  readonly content: string;
}

export function hexDraft(hex: string): Draft {
  return { mode: 'hex', content: hex.replace(/..(?!$)/g, '$& ') };
}

export function draftOf(hex: string): Draft {
  const content = editableText(hex);
  return content === undefined ? hexDraft(hex) : { mode: 'text', content };
}

export function hexOfDraft({ mode, content }: Draft): string {
  if (mode === 'text') return hexOfText(content);
  const hex = content.replace(/\s+/g, '').toLowerCase();
  if (hex.length % 2 === 0 && !/[^0-9a-f]/.test(hex)) return hex;
  throw new Error('a value in hex is pairs of the digits 0-9 and a-f, with any spaces between them');
}

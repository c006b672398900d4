/** Markup that is safe to put into a page. Only `html` makes it, so text cannot get in unescaped. */
class Markup {
  constructor(readonly source: string) {}
}

export type { Markup };

type Part = Markup | string | number | readonly Part[];

function sourceOf(part: Part): string {
  if (part instanceof Markup) return part.source;
  if (typeof part === 'number') return `${Math.round(part * 100) / 100}`;
  if (typeof part === 'string') return part.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
  return part.map(sourceOf).join('');
}

export function html(literals: TemplateStringsArray, ...parts: Part[]): Markup {
  return new Markup(literals.map((literal, index) => literal + sourceOf(parts[index] ?? '')).join(''));
}

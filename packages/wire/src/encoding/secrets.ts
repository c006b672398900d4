// A secret can be given by mistake where a path or an argument belongs, and an error must not then repeat it.

/** Longer than any word, and shorter than a key in hexadecimal or in base64. */
const LONG_TOKEN = /[A-Za-z0-9+=]{32,}/;
const SECRET_FIELD = /(secretKey\W{1,12})[0-9a-f]{8,}/gi;
/** JSON in base64 begins in one of these ways, as UTF-8 or UTF-16. Line breaks may have been escaped already. */
const JSON_IN_BASE64 =
  /(?<![\w/])(?:ey[AJ]|ew[o0A]|77u[/_]e|[/_]{2}57|[/_]v8Ae|AHsA)[\w+/=-]{32,}(?:(?:\s|\\x0[ad])+[\w+/=-]{4,})*/g;

/** For text that was to be a path. */
export function mayBeSecret(text: string): boolean {
  return LONG_TOKEN.test(text) || text.includes('secretKey');
}

/** For a message that may quote what a user gave. Bare hexadecimal stays, since public keys look the same. */
export function hideKeyFiles(message: string): string {
  return message.replace(SECRET_FIELD, '$1(hidden)').replace(JSON_IN_BASE64, '(hidden)');
}

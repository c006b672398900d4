// This module lies three levels below the root of strongkv: as source, compiled, and in the bundle.

/** `path` is under dist/. Simulations run these modules and not the bundle, since mutants edit single modules. */
export const compiledModule = (path: string): URL => new URL(`../../../dist/${path}`, import.meta.url);

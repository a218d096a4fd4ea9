import { createRequire } from "node:module";

// The linters are pinned once, with the examples.
const require = createRequire(new URL("../../../examples/", import.meta.url));

export default [require("@eslint/js").configs.recommended, { languageOptions: { globals: require("globals").browser } }];

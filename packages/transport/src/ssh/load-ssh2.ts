import { createRequire } from 'node:module';

/** On first use, so that a provider that boots no worker does not pay for it. */
export const loadSsh2 = (): typeof import('ssh2') => createRequire(import.meta.url)('ssh2');

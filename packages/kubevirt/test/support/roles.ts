import { readFileSync } from 'node:fs';
import { parseAllDocuments } from 'yaml';

const readme = readFileSync(new URL('../../README.md', import.meta.url), 'utf8');

/** The README's, which every test runs under: one for a namespace, and one for the cluster. */
export const roles = parseAllDocuments(/^```yaml\n(.*?)^```/ms.exec(readme)[1]).map((each) => each.toJS());

import { readFileSync } from 'node:fs';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

/** Modules are loaded anew around these, and lose their compiled code. See between-files.ts and fence.ts. */
const reloadsModules = (path: string) =>
  /\bvi\.(mock|doMock)\(|fence\.js|pairs\.js/.test(readFileSync(path, 'utf8')) ||
  path.includes('/packages/oci/');

/** So that no core is left with one of these at the end. */
const isLong = (path: string) =>
  /conformance|model|docs\.test|commands\.test|release\.|offline\.|source\.system/.test(path);

/** Starts the files that reload modules together, so that the rest share theirs, and then the long ones. */
export class FileOrder extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rankOf = (path: string) => (reloadsModules(path) ? 0 : isLong(path) ? 1 : 2);
    const ranks = new Map(files.map((file) => [file, rankOf(file.moduleId)]));
    return (await super.sort(files)).sort((a, b) => ranks.get(a) - ranks.get(b));
  }
}

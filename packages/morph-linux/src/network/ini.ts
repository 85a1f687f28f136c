const sectionsOf = (text: string): string[] => text.split(/^(?=[ \t]*\[)/m);
const isSection = (block: string, name: string): boolean => block.trimStart().startsWith(`[${name}]`);
const setting = (key: string): RegExp => new RegExp(`^[ \\t]*(?:${key})[ \\t]*=(.*)\\n?`, 'gm');

/** Every value of a key, given as a regular expression, in every section of that name. */
export function iniValues(text: string, section: string, key: string): string[] {
  const blocks = sectionsOf(text).filter((block) => isSection(block, section));
  return blocks.flatMap((block) => [...block.matchAll(setting(key))].map(([, value = '']) => value.trim()));
}

export function withoutSections(text: string, ...names: string[]): string {
  return sectionsOf(text)
    .filter((block) => !names.some((name) => isSection(block, name)))
    .join('');
}

/** Removes the keys that match a regular expression from a section, and puts `line` at its top. */
export function replaceKeys(text: string, section: string, keys: string, line: string): string {
  const blocks = sectionsOf(text);
  const first = blocks.findIndex((block) => isSection(block, section));
  if (first < 0) return `${text}\n[${section}]\n${line}\n`;
  const edited = blocks.map((block, index) => {
    const cleaned = isSection(block, section) ? block.replace(setting(keys), '') : block;
    return index === first ? cleaned.replace(/\].*\n?/, () => `]\n${line}\n`) : cleaned;
  });
  return edited.join('');
}

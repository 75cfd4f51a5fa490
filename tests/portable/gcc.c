/* Stands in for gcc.exe under Wine, which cannot wait for a Linux program. It only notes each command, as a line of
 * commands.tsv, and leaves an empty output. windows.py then gives the commands to the cross-compiler. */
#include <stdio.h>
#include <string.h>

int main(int count, char **words) {
    if (count == 2) return puts("x86_64-w64-mingw32") < 0; /* -dumpmachine */
    FILE *commands = fopen("commands.tsv", "ab");
    for (int i = 1; i < count; i++) {
        fprintf(commands, "%s%c", words[i], i + 1 < count ? '\t' : '\n');
        if (!strcmp(words[i - 1], "-o")) fclose(fopen(words[i], "wb"));
    }
    return fclose(commands);
}

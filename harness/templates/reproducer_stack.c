// Words on the stack. During a call that may collect, 0 to 5 are in registers, 6 is on top, and 7 lies far above.
enum { WORDS = {{ crate::subject::stack::Berth::COUNT }} }; {{ self.own() }} volatile uintptr_t *words; {{ self.own() }} uintptr_t inverted[WORDS];
__attribute__((noinline, unused)) static int take_word(int at, size_t root, size_t field, int64_t bytes, int is_laid) { uintptr_t word = gc->address(heap, root, field); if (word && is_laid) words[at] = word + bytes; return inverted[at] = ~(word + bytes), word != 0; }
__attribute__((noinline, unused)) static void lay_word(int at) { words[at] = ~inverted[at]; }
__attribute__((noinline, unused)) static void adopt_word(int at, size_t root, size_t field) { gc->adopt(heap, root, ~inverted[at], field); }
{%- if crate::subject::stack::MOVES_WORDS %}
void *volatile callee, *volatile callee_words, *volatile stand_in; void with_words(void); // It wipes the stack below, and calls `callee`.
#define WITH_WORDS(function) (callee = (void *)gc->function, callee_words = (void *)words, (__typeof__(gc->function))(stand_in = (void *)with_words))
__asm__(".pushsection .text\nwith_words: .irp r,rbx,rbp,r12,r13,r14,r15\npush %\\r\n.endr\nmov %rsp,%r10; mov callee_words(%rip),%r11; lea -16384(%rsp),%rax\n"
        "cmpq $0,56(%r11); je 1f; sub ${{ crate::subject::stack::DEPTH_BYTES }},%rax\n1: push $0; cmp %rax,%rsp; ja 1b; add $16384,%rsp; push %r10; push %r11; push 48(%r11); movq $0,48(%r11)\n"
        ".irp r,rbx,rbp,r12,r13,r14,r15\nmov (%r11),%\\r; movq $0,(%r11); add $8,%r11\n.endr\ncall *callee(%rip); mov 8(%rsp),%r11\n"
        ".irp r,rbx,rbp,r12,r13,r14,r15\nmov %\\r,(%r11); add $8,%r11\n.endr\npop (%r11); mov 8(%rsp),%rsp\n.irp r,r15,r14,r13,r12,rbp,rbx\npop %\\r\n.endr\nret\n.popsection");
{%- else %}
#define WITH_WORDS(function) gc->function
{%- endif %}
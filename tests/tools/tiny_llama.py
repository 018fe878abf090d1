"""Writes a tiny llama model with random weights to the given path."""

import sys

import gguf
import numpy as np

WIDTH, HIDDEN, LAYERS = 128, 256, 6
TOKENS = ["<unk>", "<s>", "</s>"] + [f"<0x{byte:02X}>" for byte in range(256)]
model, random = gguf.GGUFWriter(sys.argv[1], "llama"), np.random.default_rng(1)


def matrix(name, *shape):
    model.add_tensor(f"{name}.weight", random.normal(0, 0.1, shape).astype(np.float16))


def norm(name):
    model.add_tensor(f"{name}.weight", np.ones(WIDTH, np.float32))


model.add_context_length(4096)
model.add_embedding_length(WIDTH)
model.add_block_count(LAYERS)
model.add_feed_forward_length(HIDDEN)
model.add_head_count(2)
model.add_head_count_kv(2)
model.add_layer_norm_rms_eps(1e-5)
model.add_rope_dimension_count(64)
model.add_tokenizer_model("llama")
model.add_token_list(TOKENS)
model.add_token_scores([0.0] * len(TOKENS))
model.add_token_types([2, 3, 3] + [6] * 256)
matrix("token_embd", len(TOKENS), WIDTH)
norm("output_norm")
matrix("output", len(TOKENS), WIDTH)
for layer in range(LAYERS):
    norm(f"blk.{layer}.attn_norm")
    norm(f"blk.{layer}.ffn_norm")
    for part in "q", "k", "v", "output":
        matrix(f"blk.{layer}.attn_{part}", WIDTH, WIDTH)
    matrix(f"blk.{layer}.ffn_gate", HIDDEN, WIDTH)
    matrix(f"blk.{layer}.ffn_up", HIDDEN, WIDTH)
    matrix(f"blk.{layer}.ffn_down", WIDTH, HIDDEN)
model.write_header_to_file()
model.write_kv_data_to_file()
model.write_tensors_to_file()
model.close()

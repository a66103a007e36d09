"""One small structure's metadata in both formats."""

PDB = """
TITLE     A SMALL PROTEIN WITH A ZINC ION AND A TITLE THAT RUNS ON TO
TITLE    2 THE NEXT LINE
COMPND    MOL_ID: 1;
COMPND   2 MOLECULE: ZINC FINGER; SHORT
COMPND   3 FORM;
COMPND   4 CHAIN: A, B;
COMPND   5 MOL_ID: 2;
COMPND   6 MOLECULE: DNA (5'-D(*AP*T)-3');
COMPND   7 CHAIN: C
EXPDTA    X-RAY DIFFRACTION; NEUTRON DIFFRACTION
REMARK 350 BIOMOLECULE: 1
REMARK 350 APPLY THE FOLLOWING TO CHAINS: A,
REMARK 350                    AND CHAINS: B
REMARK 350   BIOMT1   1  1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   1  0.000000  1.000000  0.000000        0.00000
REMARK 350   BIOMT3   1  0.000000  0.000000  1.000000        0.00000
REMARK 350   BIOMT1   2  0.000000 -1.000000  0.000000       10.00000
REMARK 350   BIOMT2   2  1.000000  0.000000  0.000000       20.00000
REMARK 350   BIOMT3   2  0.000000  0.000000  1.000000       30.00000
REMARK 350 APPLY THE FOLLOWING TO CHAINS: C
REMARK 350   BIOMT1   3  1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   3  0.000000  0.000000 -1.000000        0.00000
REMARK 350   BIOMT3   3  0.000000  1.000000  0.000000        5.00000
REMARK 350 BIOMOLECULE: 2
REMARK 350 APPLY THE FOLLOWING TO CHAINS: B
REMARK 350   BIOMT1   1  1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   1  0.000000  1.000000  0.000000        0.00000
REMARK 350   BIOMT3   1  0.000000  0.000000  1.000000        0.00000
SEQRES   1 A    3  CYS MSE CYS
SEQRES   1 B    3  CYS MSE CYS
SEQRES   1 C    2   DA  DT
HELIX    1   1 CYS A   -1  CYS A    2A 5                                   3
SHEET    1  S1 2 CYS A  -1  MSE A   1  0
SHEET    2  S1 2 MSE B   1  CYS B   2A-1
SSBOND   1 CYS A   -1    CYS A    2A                         1555   1555  2.03
LINK         SG ACYS A  -1                ZN    ZN A 101     1555   1555  2.30
LINK         SG  CYS A   2A               ZN    ZN A 101     1555   2655  2.30
ATOM      1  SG ACYS A  -1       0.000   0.000   0.000  1.00  0.00           S
ATOM      2  SG  CYS A   2A      2.030   0.000   0.000  1.00  0.00           S
HETATM    3 ZN    ZN A 101       0.000   2.300   0.000  1.00  0.00          ZN
HETATM99999  C   ACE B 201       9.000   0.000   0.000  1.00  0.00           C
HETATMA0000  O   ACE B 201       9.000   1.200   0.000  1.00  0.00           O
CONECT    1    2    3
CONECT    2    1    3
CONECT    3    1    2
CONECT99999A0000A0000
END
"""


def loop(category, items, *rows):
    return "\n".join(["loop_", *(f"_{category}.{item}" for item in items.split()), *rows, "#\n"])


def for_each(prefixes, items):
    return " ".join(items.replace("@", prefix) for prefix in prefixes.split())


ENDS = for_each("beg end", "@_auth_asym_id @_auth_seq_id pdbx_@_PDB_ins_code")
PARTNERS = for_each(
    "ptnr1 ptnr2",
    "@_auth_asym_id @_auth_seq_id pdbx_@_PDB_ins_code @_label_comp_id @_label_atom_id "
    "pdbx_@_label_alt_id @_symmetry",
)
MATRIX = for_each("1 2 3", "matrix[@][1] matrix[@][2] matrix[@][3] vector[@]")

CIF = "".join(
    [
        "data_small\n_struct.title\n;A SMALL PROTEIN WITH A ZINC ION AND A TITLE THAT RUNS ON TO\n",
        "THE NEXT LINE\n;\n",
        loop("exptl", "method", "'X-ray diffraction'", "'NEUTRON DIFFRACTION'"),
        loop(
            "entity",
            "id type pdbx_description",
            "1 polymer 'ZINC FINGER; SHORT FORM'",
            "2 polymer \"DNA (5'-D(*AP*T)-3')\"",
            "3 non-polymer ?",
        ),
        loop(
            "entity_poly",
            "entity_id type pdbx_strand_id",
            "1 polypeptide(L) A,B",
            "2 polydeoxyribonucleotide C",
        ),
        loop(
            "entity_poly_seq",
            "entity_id num mon_id",
            "1 1 CYS 1 2 MSE 1 2 MET 1 3 CYS",
            "2 1 DA 2 2 DT",
        ),
        loop("struct_asym", "id entity_id", "A 1 B 1 C 2 D 3"),
        loop(
            "pdbx_struct_assembly_gen",
            "assembly_id oper_expression asym_id_list",
            "1 (1-2) A,B",
            "1 X0 C",
            "2 1 B",
        ),
        loop(
            "pdbx_struct_oper_list",
            f"id {MATRIX}",
            "1 1 0 0 0 0 1 0 0 0 0 1 0",
            "2 0 -1 0 10 1 0 0 20 0 0 1 30",
            "X0 1 0 0 0 0 0 -1 0 0 1 0 5",
        ),
        loop(
            "struct_conf",
            f"id conf_type_id {ENDS} pdbx_PDB_helix_class",
            "H1 HELX_P A -1 ? A 2 A 5",
            "T1 TURN_P B 1 ? B 2 A ?",
        ),
        loop("struct_sheet_order", "sheet_id range_id_1 range_id_2 sense", "S1 1 2 anti-parallel"),
        loop("struct_sheet_range", f"sheet_id id {ENDS}", "S1 1 A -1 ? A 1 ?", "S1 2 B 1 ? B 2 A"),
        loop(
            "struct_conn",
            f"id conn_type_id {PARTNERS} pdbx_value_order",
            "d1 disulf A -1 ? CYS SG ? 1_555 A 2 A CYS SG ? 1_555 ?",
            "m1 metalc A -1 ? CYS SG A 1_555 A 101 ? ZN ZN ? 1_555 ?",
            "m2 metalc A 2 A CYS SG ? 1_555 A 101 ? ZN ZN ? 2_655 ?",
            "c1 covale B 201 ? ACE C ? ? B 201 ? ACE O ? ? doub",
        ),
        loop(
            "chem_comp_bond",
            "comp_id atom_id_1 atom_id_2 value_order pdbx_aromatic_flag",
            "ACE C O DOUB N",
            'DA "C1\'" N9 sing N',
            "DA N9 C8 sing Y",
        ),
    ]
)
